import {execFileSync} from 'node:child_process'
import {realpathSync} from 'node:fs'
import {dirname, join} from 'node:path'
import {runToEnd} from './daemon.js'
import {account, type Flavour, type Layout, type Settings} from './flavour.js'
import {findBinaries, homebrewFolders, pathFolders, writeServerFile} from './system.js'

const usualFolders = () => [
  ...pathFolders(),
  ...['/usr/sbin', '/usr/libexec', '/usr/local/sbin', '/usr/local/mysql/bin'],
  ...homebrewFolders(/^(mariadb|mysql)/),
]

const flags = (settings: Settings) => Object.entries(settings).map(([name, value]) => `--${name}=${value}`)
const socket = ({folder}: Layout) => join(folder, 'mysql.sock')

// Run at every start.
const initSql = `
set sql_log_bin = 0;
create database if not exists test;
create user if not exists '${account.user}'@'%' identified by '${account.password}';
grant all on *.* to '${account.user}'@'%' with grant option;
`

const fastSettings = {
  innodb_flush_log_at_trx_commit: 2,
  innodb_doublewrite: 0,
  sync_binlog: 0,
  // With "loose", a server passes over an option that it lacks.
  loose_innodb_flush_method: 'nosync',
  loose_debug_no_sync: 1,
  loose_innodb_log_writer_threads: 'OFF',
}

export function isMariaDb(binary: string) {
  return execFileSync(binary, ['--version'], {encoding: 'utf8'}).includes('MariaDB')
}

function findInstaller(binary: string) {
  const base = dirname(dirname(realpathSync(binary)))
  const nearby = [join(base, 'bin'), join(base, 'scripts'), ...pathFolders()]
  const [installer] = ['mariadb-install-db', 'mysql_install_db'].flatMap((name) => findBinaries(name, nearby))
  if (!installer) throw new Error(`Found ${binary}, but no mariadb-install-db to go with it`)
  return installer
}

export const mysql: Flavour = {
  find: (folder) => ['mariadbd', 'mysqld'].flatMap((name) => findBinaries(name, folder ? [folder] : usualFolders()))[0],

  initialSettings: (settings) =>
    Object.fromEntries(Object.entries(settings).filter(([name]) => /^(innodb.(page.size|data)|lower.case)/.test(name))),

  async initialize(binary, layout, settings) {
    const common = ['--no-defaults', ...flags({datadir: layout.dataFolder, tmpdir: layout.folder, ...settings})]
    if (isMariaDb(binary)) {
      await runToEnd([findInstaller(binary), ...common, '--skip-test-db', '--skip-name-resolve'], layout.folder)
    } else {
      await runToEnd([binary, ...common, '--initialize-insecure'], layout.folder)
    }
  },

  command: (binary, layout, settings) => [
    binary,
    '--no-defaults',
    ...flags({
      datadir: layout.dataFolder,
      tmpdir: layout.folder,
      port: layout.port,
      socket: socket(layout),
      bind_address: '127.0.0.1',
      pid_file: join(layout.folder, 'mysql.pid'),
      init_file: writeServerFile(join(layout.folder, 'init.sql'), initSql),
      // MySQL's second protocol would take a fixed port.
      loose_mysqlx: 'OFF',
      ...settings,
    }),
  ],

  database: 'test',
  socket,
  socketUrl: (layout) =>
    `mysql://${account.user}:${account.password}@localhost/test?socketPath=${encodeURIComponent(socket(layout))}`,
  fastSettings,
  quitSignal: 'SIGKILL',
  shutdownSignal: 'SIGTERM',
}
