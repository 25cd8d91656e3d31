import {execFileSync} from 'node:child_process'
import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {sql} from 'kysely'
import {expect, it, onTestFinished, vi} from 'vitest'
import {createDatabase, createManager, createServer, describeEachServer, tempFolder} from '../support/index.js'
import {managerAt, refusalAt} from './support.js'

/** A key, and a certificate that is signed by `issuer` or else by itself. */
function certify(name: string, issuer?: {cert: string; key: string}, ...extensions: string[]) {
  const folder = tempFolder()
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  const signing = issuer ? ['-CA', issuer.cert, '-CAkey', issuer.key, '-addext', 'basicConstraints=CA:FALSE'] : []
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2'.split(' ')
  const added = extensions.flatMap((extension) => ['-addext', extension])
  execFileSync('openssl', [...request, '-subj', `/CN=${name}`, '-out', cert, '-keyout', key, ...signing, ...added], {
    stdio: 'pipe',
  })
  return {cert, key}
}

const DEMANDS_FOR_TLS = [
  'sslaccept=strict',
  'tls=true',
  'tls=skip-verify',
  'useSSL=true',
  'useSSL=false&requireSSL=true',
  'ssl_mode=verify_identity',
  'ssl_verify_identity=True',
  'ssl',
  'ssl[rejectUnauthorized]=false',
  'sslmode=prefer&ssl=true',
  'sslmode=disable&ssl-mode=REQUIRED',
  'ssl_min_protocol_version=TLSv1.3',
]

describeEachServer('TLS', (kind) => {
  const isEncrypted = async (url: string) => /^TLS/.test(await versionAt(url))

  async function versionAt(url: string) {
    const question =
      kind === 'postgres'
        ? sql`select version as "Value" from pg_stat_ssl where pid = pg_backend_pid()`
        : sql`show session status like 'Ssl_version'`
    const {rows} = await managerAt(url).transaction((tx) => question.execute(tx))
    return String((rows[0] as {Value: unknown}).Value)
  }

  const settingsFor = (name: string) =>
    kind === 'postgres'
      ? {ssl: 'on', ssl_cert_file: `${name}.crt`, ssl_key_file: `${name}.key`, ssl_ca_file: 'ca.crt'}
      : {ssl_cert: `${name}.crt`, ssl_key: `${name}.key`, ssl_ca: 'ca.crt'}

  it('encrypts and verifies as much as the URL asks', {timeout: 120_000}, async () => {
    const [ca, stranger] = [certify('Test CA'), certify('Another CA')]
    const right = certify('server', ca, 'subjectAltName=IP:127.0.0.1')
    const misnamed = certify('server', ca, 'subjectAltName=DNS:localhost')
    const client = certify('tester', ca)
    const paths = {
      'ca.crt': ca.cert,
      'right.crt': right.cert,
      'right.key': right.key,
      'misnamed.crt': misnamed.cert,
      'misnamed.key': misnamed.key,
    }
    const files = Object.fromEntries(Object.entries(paths).map(([name, path]) => [name, readFileSync(path, 'utf8')]))
    files['certified.conf'] = 'local all all trust\nhostssl all all all scram-sha-256 clientcert=verify-ca\n'
    files['trusting.conf'] = 'local all all trust\nhostssl all all all trust\n'
    // MySQL makes a certificate of its own, and since 8.4 has no switch for TLS but an empty list of versions.
    const withoutTls = {loose_ssl: 0, tls_version: ''}
    const withTls = {loose_ssl: 1, tls_version: 'TLSv1.2,TLSv1.3'}
    const server = await createServer(kind, {files, settings: kind === 'mysql' ? withoutTls : {}})
    const database = await createDatabase(kind, {server})
    await createManager(database)
    const json = encodeURIComponent(JSON.stringify({rejectUnauthorized: true, ca: files['ca.crt']}))
    const at = (parameters: string) => `${database.url}?${parameters}`

    expect(await isEncrypted(at('sslmode=prefer'))).toBe(false)
    for (const parameters of ['sslmode=require', ...DEMANDS_FOR_TLS]) {
      expect(await refusalAt(at(parameters)), parameters).toMatch(/Check the TLS settings/)
    }

    await server.restart({...settingsFor('right'), ...(kind === 'mysql' && withTls)})
    expect(await isEncrypted(at('sslmode=disable'))).toBe(false)
    for (const parameters of [
      'sslmode=prefer',
      'sslmode=require',
      'ssl-mode=REQUIRED',
      `sslmode=verify-ca&sslrootcert=${ca.cert}`,
      `sslmode=verify-full&sslrootcert=${ca.cert}`,
      `ssl-mode=VERIFY_IDENTITY&ssl-ca=${ca.cert}`,
      'ssl={"rejectUnauthorized":false}',
      'tls=skip-verify',
      'useSSL=true&verifyServerCertificate=false',
      'ssl=true&sslmode=require',
      'ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory',
      `sslaccept=strict&sslcert=${ca.cert}`,
      `sslmode=require&sslaccept=accept_invalid_certs&sslcert=${stranger.cert}`,
      `ssl_ca=${ca.cert}&ssl_verify_identity=true`,
      `ssl=${json}`,
    ]) {
      expect(await isEncrypted(at(parameters)), parameters).toBe(true)
    }
    for (const parameters of [
      'ssl=true',
      'tls=true',
      'sslaccept=strict',
      'sslmode=require&ssl={"rejectUnauthorized":true}',
      'sslrootcert=system',
      `sslmode=require&sslrootcert=${stranger.cert}`,
    ]) {
      expect(await refusalAt(at(parameters)), parameters).toMatch(/certificate.*Check the TLS settings/)
    }
    for (const parameters of ['sslmode=verify-ca', 'sslmode=require&sslrootcert=system']) {
      expect(await refusalAt(at(parameters)), parameters).toMatch(/Use verify-full, or give your own CA/)
    }
    expect(await versionAt(at('sslmode=require&tlsVersions=TLSv1.2'))).toBe('TLSv1.2')
    expect(await refusalAt(at('tls=custom'))).toMatch(/"custom" is not a TLS mode/)
    if (kind === 'postgres') {
      const byName = (name: string) => `${database.url.replace('127.0.0.1', name)}?hostaddr=127.0.0.1`
      expect(await isEncrypted(`${byName('db.invalid')}&sslmode=require`)).toBe(true)
      expect(await refusalAt(`${byName('db.invalid')}&sslrootcert=${ca.cert}`)).toMatch(/db\.invalid.*not /)
      expect(await isEncrypted(at('sslmode=require&channel_binding=require&require_auth=scram-sha-256'))).toBe(true)
      expect(await refusalAt(at('require_auth=!scram-sha-256'))).toMatch(/which require_auth forbids/)
      expect(await refusalAt(at('sslnegotiation=direct'))).toMatch(/requires SSL/)
      onTestFinished(() => void vi.unstubAllEnvs())
      vi.stubEnv('PGSSLMODE', 'verify-full').stubEnv('PGSSLROOTCERT', ca.cert)
      expect(await isEncrypted(database.url)).toBe(true)
      expect(await isEncrypted(at('sslmode=disable'))).toBe(false)
      vi.stubEnv('PGSSLROOTCERT', stranger.cert)
      expect(await refusalAt(database.url)).toMatch(/certificate/)
      vi.unstubAllEnvs()
    }
    expect(await refusalAt(at('sslmode=requre'))).toMatch(/"requre" is not a TLS mode/)
    expect(await refusalAt(at(`sslrootcert=${ca.cert}.missing`))).toMatch(/Cannot read a TLS file/)

    // From here on the server's certificate is for another name, and it demands one of the client.
    const demand = kind === 'postgres' ? {hba_file: join(server.dataFolder, 'certified.conf')} : withTls
    await server.restart({...settingsFor('misnamed'), ...demand})
    if (kind === 'mysql') await database.query("alter user 'tester'@'%' require x509")
    const certified = `sslrootcert=${ca.cert}&sslcert=${client.cert}&sslkey=${client.key}`
    expect(await isEncrypted(at(`sslmode=verify-ca&${certified}`))).toBe(true)
    expect(await refusalAt(at(`sslmode=verify-full&${certified}`))).toMatch(/does not match certificate/)
    expect(await refusalAt(at(`ssl=${json}`))).toMatch(/does not match certificate/)
    expect(await refusalAt(at('sslmode=require'))).toMatch(/client certificate|Access denied/)
    const identity = join(tempFolder(), 'client.p12')
    execFileSync('openssl', [
      'pkcs12',
      '-export',
      '-in',
      client.cert,
      '-inkey',
      client.key,
      '-out',
      identity,
      '-passout',
      'pass:open',
    ])
    expect(await isEncrypted(at(`sslmode=require&sslcert=${ca.cert}&sslidentity=${identity}&sslpassword=open`))).toBe(
      true,
    )

    // From here on the server takes only TLS 1.2. PostgreSQL also lets anyone in.
    if (kind === 'mysql')
      await managerAt(at(`sslmode=require&${certified}`)).transaction((tx) =>
        sql`alter user 'tester'@'%' require none`.execute(tx),
      )
    const onlyTls =
      kind === 'postgres'
        ? {hba_file: join(server.dataFolder, 'trusting.conf'), ssl_max_protocol_version: 'TLSv1.2'}
        : {...withTls, tls_version: 'TLSv1.2', require_secure_transport: 1}
    await server.restart({...settingsFor('right'), ...onlyTls})
    // MariaDB's refusal does not say that TLS is missing, so it gets advice instead of a second try.
    const outcome = await isEncrypted(database.url).catch((error: Error) => error.message)
    expect(String(outcome)).toMatch(kind === 'postgres' ? /^true$/ : /^true$|Access denied.*add sslmode=require/)
    expect(await refusalAt(at('sslmode=disable'))).toMatch(/TLS/)
    expect(await refusalAt(at('ssl_min_protocol_version=TLSv1.3'))).toMatch(/Cannot connect/)
    if (kind === 'postgres') {
      expect(await refusalAt(at('channel_binding=require'))).toMatch(/"none" without channel_binding/)
      expect(await refusalAt(at('require_auth=scram-sha-256'))).toMatch(/"none", which require_auth forbids/)
    }
  })
})
