// The ORMs have a package.json of their own, so that nobody else has to install them.
import {execFileSync} from 'node:child_process'
import {existsSync, mkdirSync, readFileSync, rmSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {build} from 'esbuild'
import {installIfStale} from '../../scripts/dependencies.js'

const here = import.meta.dirname
installIfStale(here)

// Every ORM then finds the package's own better-sqlite3, which is compiled already.
for (const path of Object.keys(JSON.parse(readFileSync(join(here, 'package-lock.json'), 'utf8')).packages)) {
  if (path.endsWith('node_modules/better-sqlite3')) rmSync(join(here, path), {recursive: true, force: true})
}

const {prisma: version} = JSON.parse(readFileSync(join(here, 'package.json'), 'utf8')).dependencies

for (const [kind, provider] of Object.entries({postgres: 'postgresql', mysql: 'mysql', sqlite: 'sqlite'})) {
  const folder = join(here, 'generated', kind)
  const [schemaFile, client] = [join(folder, 'schema.prisma'), join(folder, 'client.js')]
  const schema = `// For Prisma ${version}
generator client {
  provider = "prisma-client"
  output   = "prisma"
}
datasource db {
  provider = "${provider}"
}
model Entry {
  id Int @id
  @@map("ledger")
}
`
  if (existsSync(client) && readFileSync(schemaFile, 'utf8') === schema) continue
  rmSync(folder, {recursive: true, force: true})
  mkdirSync(folder, {recursive: true})
  writeFileSync(schemaFile, schema)
  // Generating does not use the schema engine, but would download it unless it is given a path.
  const env = {...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1'}
  const command = [join(here, 'node_modules/prisma/build/index.js'), 'generate', '--schema', schemaFile]
  execFileSync(process.execPath, command, {cwd: here, env})
  const entryPoints = [join(folder, 'prisma/client.ts')]
  await build({entryPoints, outfile: client, bundle: true, packages: 'external', format: 'esm', platform: 'node'})
}
