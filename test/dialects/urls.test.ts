import {mkdirSync, writeFileSync} from 'node:fs'
import {resolve} from 'node:path'
import {inspect} from 'node:util'
import {describe, expect, it, onTestFinished} from 'vitest'
import {hidePasswords, withoutPassword} from '../../src/cli/passwords.js'
import {parseTarget} from '../../src/database/target.js'
import {tempFolder} from '../support/index.js'

function refusalOf(url: string) {
  try {
    parseTarget(url)
  } catch (error) {
    return error
  }
  throw new Error(`${url} was accepted`)
}

describe('a database URL', () => {
  it.each([
    ['postgres://ann:pw@db:6432/shop', {kind: 'postgres', user: 'ann', password: 'pw', database: 'shop'}],
    ['POSTGRESQL://db/shop', {kind: 'postgres', user: undefined, hosts: [{name: 'db', port: undefined}]}],
    ['mysql://ann@db/shop', {kind: 'mysql', password: undefined}],
    [' mariadb://db/my%20shop\n', {kind: 'mysql', database: 'my shop'}],
    ['postgres://ann%40corp:a%2Fb%3F%23%25@db/shop', {user: 'ann@corp', password: 'a/b?#%'}],
    ['postgres://ann:a@b:c+d@db/shop', {password: 'a@b:c+d', hosts: [{name: 'db'}]}],
    ['postgres://db/shop?user=ann@corp&password=a+b@c', {user: 'ann@corp', password: 'a+b@c'}],
    ['postgres://ann@db/shop?sslrootcert=/home/a@b/tls/ca.pem', {parameters: {sslrootcert: '/home/a@b/tls/ca.pem'}}],
    ['postgres://[::1]:5433/shop', {hosts: [{name: '::1', port: 5433}]}],
    [
      'postgres://a:1,b/shop',
      {
        hosts: [
          {name: 'a', port: 1},
          {name: 'b', port: undefined},
        ],
      },
    ],
    [
      'postgres:///shop?host=a,b&port=7',
      {
        hosts: [
          {name: 'a', port: 7},
          {name: 'b', port: 7},
        ],
      },
    ],
    [
      'postgres:///shop?host=a,b&port=7,8',
      {
        hosts: [
          {name: 'a', port: 7},
          {name: 'b', port: 8},
        ],
      },
    ],
    ['postgres://ann@/shop?host=/run/pg', {user: 'ann', hosts: [{name: '/run/pg'}]}],
    ['postgres://%2Frun%2Fpg/shop', {hosts: [{name: '/run/pg'}]}],
    ['mysql://localhost/shop?socket=/run/my.sock', {hosts: [{name: '/run/my.sock'}]}],
    ['postgres://db/shop', {connectTimeout: 10_000}],
    ['postgres://db/shop?connect_timeout=3', {connectTimeout: 3000}],
    ['mysql://db/shop?connectTimeout=250', {connectTimeout: 250}],
    ['tasks.db', {kind: 'sqlite', path: resolve('tasks.db')}],
    ['sqlite:data/tasks.db', {kind: 'sqlite', path: resolve('data/tasks.db')}],
    ['sqlite:///var/my%20tasks.db', {kind: 'sqlite', path: '/var/my tasks.db'}],
    ['file:./tasks.db', {kind: 'sqlite', path: resolve('tasks.db')}],
    [':memory:', {kind: 'sqlite', path: ':memory:'}],
    // Rails, Django and SQLAlchemy
    ['mysql2://ann:pw@db/shop?reconnect=true&timeout=5000', {kind: 'mysql', ignored: ['reconnect', 'timeout']}],
    ['trilogy://db/shop?host=localhost&socket=/my.sock&username=ann', {user: 'ann', hosts: [{name: '/my.sock'}]}],
    ['postgis://db/shop?schema_search_path=App,%22Big%22', {kind: 'postgres', schemas: ['app', 'Big']}],
    ['postgresql+psycopg_async://ann@db/shop', {kind: 'postgres', description: 'postgresql://ann@db/shop'}],
    [
      'postgresql+psycopg2://ann@/shop?host=a:1&host=b:2',
      {
        hosts: [
          {name: 'a', port: 1},
          {name: 'b', port: 2},
        ],
      },
    ],
    ['mysql+pymysql://ann@/shop?unix_socket=/cloudsql/a:b:c', {kind: 'mysql', hosts: [{name: '/cloudsql/a:b:c'}]}],
    [
      'postgresql+pg8000://ann@/shop?unix_sock=/cloudsql/a:b:c/.s.PGSQL.6',
      {hosts: [{name: '/cloudsql/a:b:c', port: 6}]},
    ],
    ['postgres://ann:pw@//cloudsql/a:b:c/shop', {hosts: [{name: '/cloudsql/a:b:c'}], database: 'shop'}],
    ['postgres://%2Fcloudsql%2Fa:b:c/shop', {hosts: [{name: '/cloudsql/a:b:c'}]}],
    ['sqlite3:db/dev.sqlite3?pool=5', {path: resolve('db/dev.sqlite3'), ignored: ['pool']}],
    ['sqlite3:///var/app.db', {path: '/var/app.db'}],
    ['sqlite:////var/app.db', {path: '/var/app.db'}],
    ['sqlite:///./app.db', {path: resolve('app.db')}],
    ['sqlite+aiosqlite:///data/app.db', {path: resolve('data/app.db')}],
    ['sqlite:///file:data/app.db?uri=true', {path: resolve('data/app.db')}],
    ['sqlite:///:memory:', {isInMemory: true}],
    // Prisma, Neon and Supabase
    ['postgresql://db/shop?schema=My%20App&pgbouncer=true', {schemas: ['My App'], ignored: ['pgbouncer']}],
    ['mysql://db/shop?schema=public', {database: 'shop', ignored: ['schema']}],
    ['postgres://db/shop?options=endpoint%3Dep-1&supa=base-pooler.x', {parameters: {options: 'endpoint=ep-1'}}],
    ['file:./dev.db?connection_limit=1', {path: resolve('dev.db'), ignored: ['connection_limit']}],
    ['file:app?mode=memory&cache=shared', {isInMemory: true}],
    ['file://localhost/var/app.db', {path: '/var/app.db'}],
    // JDBC
    [
      'jdbc:postgresql://db/shop?user=ann&password=a+b&currentSchema=app&connectTimeout=3&ApplicationName=x',
      {user: 'ann', password: 'a b', schemas: ['app'], connectTimeout: 3000, parameters: {application_name: 'x'}},
    ],
    ['jdbc:postgresql:shop', {hosts: [{name: 'localhost'}], database: 'shop'}],
    [
      'jdbc:mysql://db/shop?serverTimezone=UTC&amp;connectTimeout=250',
      {connectTimeout: 250, ignored: ['serverTimezone']},
    ],
    ['jdbc:mariadb:sequential://a,b/shop', {kind: 'mysql', hosts: [{name: 'a'}, {name: 'b'}]}],
    ['jdbc:mariadb://localhost/shop?localSocket=/my.sock', {hosts: [{name: '/my.sock'}]}],
    ['jdbc:sqlite:data/app.db', {path: resolve('data/app.db')}],
    // Go
    [
      'ann:p@s/s?w%d:@tcp(db:3307)/shop?charset=utf8mb4,utf8&timeout=1m1.5s&loc=Asia%2FTokyo&time_zone=UTC',
      {
        description: 'mysql://ann@db:3307/shop',
        password: 'p@s/s?w%d:',
        parameters: {charset: 'utf8mb4'},
        connectTimeout: 61_500,
        ignored: ['loc', 'time_zone'],
      },
    ],
    ['ann@unix(/run/my.sock)/shop', {kind: 'mysql', user: 'ann', hosts: [{name: '/run/my.sock'}], database: 'shop'}],
    ['ann:pw@/shop', {kind: 'mysql', hosts: [{name: '127.0.0.1'}]}],
    ['tcp([::1]:3307)/shop', {kind: 'mysql', hosts: [{name: '::1', port: 3307}]}],
    ['mysql://ann:a%2Fb@tcp(db:3307)/shop', {password: 'a/b', hosts: [{name: 'db', port: 3307}]}],
    ['backup(old)/tasks.db', {kind: 'sqlite'}],
    ['/tasks.db', {kind: 'sqlite'}],
    // libpq
    [
      "host=db port = 6432 dbname=shop user=ann password='it\\'s a=b' options='-c a=b'",
      {kind: 'postgres', hosts: [{name: 'db', port: 6432}], password: "it's a=b", parameters: {options: '-c a=b'}},
    ],
    ['postgres://db/shop?hostaddr=10.0.0.1', {hosts: [{name: 'db', address: '10.0.0.1'}]}],
    ['postgres://db/shop?gssencmode=disable&sslcompression=1', {ignored: ['gssencmode', 'sslcompression']}],
    ['postgres://db/shop?options=-c+a%3D1+-c+b%3Dc%2Bd', {parameters: {options: '-c a=1 -c b=c+d'}}],
    ['postgres://db/shop?options=-c%20timezone=Etc/GMT+3', {parameters: {options: '-c timezone=Etc/GMT+3'}}],
    ['postgres://db/shop?password=a&4711', {ignored: ['***']}],
  ])('%j is understood', (url, target) => {
    expect(parseTarget(url)).toMatchObject(target)
  })

  it.each(['postgres://ann:4711@db:5432/shop?sslmode=require', 'postgres://ann@db:5432/shop?password=4711'])(
    '%j is described without its password or parameters',
    (url) => expect(parseTarget(url).description).toBe('postgres://ann@db:5432/shop'),
  )

  it.each([
    ['', /empty/],
    ['sqlite:', /names no file/],
    ['tasks.db?mode=ro', /path alone/],
    ['redis://ann:4711@db', /unknown scheme "redis"/],
    ['postgres//ann:4711@db/shop', /not well formed/],
    ['postgres:ann:4711@db/shop', /not well formed/],
    ['ann:4711@db:3306/shop', /not well formed/],
    ['127.0.0.1:5432/shop', /not well formed/],
    ['Server=db;Database=shop;Uid=ann;Pwd=4711', /not well formed/],
    ['Data Source=app.db', /not well formed/],
    ['$DATABASE_URL', /not well formed/],
    ['"postgres://ann:4711@db/shop"', /not well formed/],
    ['dbname=postgres://ann:4711@db/shop', /another URL/],
    ['postgres:///shop?host=ann:4711%40db', /has a login/],
    ['host=db;password=4711', /keyword=value/],
    ['dbname= password=4711', /keyword=value/],
    ["host=db password='4711", /keyword=value/],
    ['jdbc:oracle:thin:ann/4711@db', /unknown scheme "jdbc:oracle"/],
    ['prisma+postgres://db/?api_key=4711', /unknown scheme/],
    ['mysql+ssl://ann:4711@db/shop', /unknown scheme/],
    ['sqlite+pysqlcipher://:4711@/app.db', /unknown scheme/],
    ['jdbc:mysql://address=(host=db)(password=4711)/shop', /not well formed/],
    ['jdbc:mysql://db/shop;password=4711', /do not start with \?/],
    ['postgres://ann:4711@db/shop?schema=app?sslmode=require', /not by &/],
    ['ann:4711@cloudsql(project:region:db)/shop', /only a Go program/],
    ['jdbc:postgresql:///shop?cloudSqlInstance=a:b:c&password=4711', /"cloudSqlInstance".*Auth Proxy/],
    ['service=shop password=4711', /"service".*in the URL itself/],
    ['mysql://ann:4711@db/shop?read_default_file=my.cnf', /in the URL itself/],
    ['jdbc:mysql://db/shop?trustCertificateKeyStorePassword=4711', /PEM files/],
    ['postgres://ann:4711@db/shop?role=reader', /options=/],
    ['postgres://ann:4711@db/shop?schema=a&currentSchema=b', /different schemas/],
    ['host=a,b hostaddr=10.0.0.1 password=4711', /different number/],
    ['file:app.db?mode=ro', /lock and write/],
    ['file:app.db?password=4711', /encrypted/],
    ['jdbc:sqlite::resource:app.db', /no local file/],
    ...[
      'gssencmode=require',
      'requirepeer=postgres',
      'sslcertmode=require',
      'sslcrldir=/crl',
      'sslhostnameverifier=a.B',
      'encrypt=true',
      'insecureSkipVerify=false',
    ].map((pair) => [`postgres://ann:4711@db/shop?${pair}`, /asks for security/]),
    ...['ssl_capath=/ca', 'serverPubKey=mine', 'tls_fp=ab', 'channel_binding=require', 'secure'].map((pair) => [
      `mysql://ann:4711@db/shop?${pair}`,
      /asks for security/,
    ]),
    ['postgres://ann:4711@db:99999/shop', /Check the port/],
    ['postgres://ann:4711/x@db/shop', /percent-encode/],
    ['postgres://ann:4711?x@db/shop', /percent-encode/],
    ['postgres://ann:4711?x=y@db/shop', /percent-encode/],
    ['postgres://ann:x@4711?y@db/shop', /percent-encode/],
    ['postgres://ann:x@4711?y=z@db/shop', /percent-encode/],
    ['postgres://ann:4711%zz@db/shop', /percent-encode/],
    ['postgres://ann:4711@db/shop?connect_timeout=soon', /must be a number/],
  ])('%j is refused, and its password is not repeated', (url, cause) => {
    const error = refusalOf(url)
    expect(error).toMatchObject({code: 'INVALID_OPTION', message: expect.stringMatching(cause)})
    expect(inspect(error)).not.toContain('4711')
  })
})

describe('a SQLite URL that another tool reads as another file', () => {
  function enterNewFolder() {
    const before = process.cwd()
    process.chdir(tempFolder())
    onTestFinished(() => process.chdir(before))
  }

  it("is Django's file if that exists, and is refused if neither does", () => {
    enterNewFolder()
    expect(refusalOf('sqlite:///shop.sqlite3').message).toContain(`sqlite:${resolve('shop.sqlite3')} or sqlite:/shop`)
    writeFileSync('shop.sqlite3', '')
    expect(parseTarget('sqlite:///shop.sqlite3').path).toBe(resolve('shop.sqlite3'))
    expect(parseTarget(`sqlite://${resolve('new.db')}`).path).toBe(resolve('new.db'))
  })

  it("starts no second database beside Prisma's, but keeps one that exists", () => {
    enterNewFolder()
    mkdirSync('prisma')
    writeFileSync('prisma/dev.db', '')
    expect(refusalOf('file:./dev.db').message).toContain(`sqlite:${resolve('prisma/dev.db')}`)
    writeFileSync('dev.db', '')
    expect(parseTarget('file:./dev.db')).toMatchObject({
      path: resolve('dev.db'),
      doubt: {message: expect.stringContaining(resolve('prisma/dev.db'))},
    })
  })
})

it.each([
  ['postgresql+psycopg2://ann:4711@db/shop', 'postgresql+psycopg2://ann@db/shop'],
  ['jdbc:mysql://ann:4711/x@db/shop', 'jdbc:mysql://ann@db/shop'],
  ['jdbc:mysql://db:3306/shop?user=a@b&password=4711', 'jdbc:mysql://db:3306/shop?user=a@b'],
  ['jdbc:mysql://db/shop;password=4711', 'jdbc:mysql://db/shop'],
  ['ann:a /?@4711@tcp(db:3306)/shop?allowNativePasswords=true', 'ann@tcp(db:3306)/shop?allowNativePasswords=true'],
  ['ann:4711@/shop', 'ann@/shop'],
  ["host=db password = 'a 4711' dbname=shop", 'host=db dbname=shop'],
  ['password=4711 host=db', 'host=db'],
  ['Server=db;Pwd=4711', 'Server=db'],
  ['mysql://db/shop?ssl={"passphrase":"4711"}', 'mysql://db/shop?ssl=true'],
  ['mysql://db/shop?sslpassword=4711&sslaccept=strict', 'mysql://db/shop?sslaccept=strict'],
])('the password in %j is left out of printed commands, and masked in messages', (url, bare) => {
  expect(withoutPassword(url)).toBe(bare)
  expect(hidePasswords(`Unexpected argument: ${url}`, [url])).not.toContain('4711')
})
