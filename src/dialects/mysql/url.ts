import {decodeUrlPart, refuseUrl} from '../../database/url.js'
import {type LeftoverRules, plainName, splitQuery, UrlParameters} from '../shared/parameters.js'
import {
  type Address,
  parseDatabase,
  parseHost,
  type ServerTarget,
  splitUrl,
  toServerTarget,
} from '../shared/server-url.js'
import {isTlsParameter} from '../shared/tls.js'

/** Rails' and Django's names are among the schemes. Then comes a SQLAlchemy driver, or a JDBC mode for several hosts. */
const MYSQL_URL =
  /^(jdbc:(?:aws-wrapper:)?)?(mysql2?|mariadb|trilogy|mysqlgis|mysql-connector)(?:\+(?:mysqldb|pymysql|mysqlconnector|mariadbconnector|aiomysql|asyncmy|cymysql)|:(?:loadbalance|replication|sequential|failover|aurora))?:\/\/(.*)$/is
/** Go's `user:password@tcp(host:port)/name?parameters`, in which the password is not encoded. */
const GO_DSN = /^(?:([^:/\\]*)(?::(?!\/\/)(.*))?@)?(?:tcp|([\w-]+)\(([^()]*)\))?\/([^/?]*)(?:\?(.*))?$/s
const GO_NETWORK = /^(tcp[46]?|unix)$/
const GO_UNITS: Readonly<Record<string, number>> = {ms: 1, s: 1000, m: 60_000, h: 3_600_000}

const LEFTOVERS: LeftoverRules = {
  refused: [[/^(trust|clientcertificate|key)\w*store/, 'Give PEM files as sslrootcert, sslcert and sslkey.']],
  harmless: /^(insecureauth|secureauth|authplugin|defaultauth\w*)=/,
}

/** Takes URLs, with or without `jdbc:`, and the DSN of Go's driver. */
export function parseMysqlUrl(url: string): ServerTarget | undefined {
  const [, jdbc, given, rest = ''] = MYSQL_URL.exec(url) ?? []
  const scheme = given?.toLowerCase()
  if (scheme === undefined) {
    const address = /^(file|sqlite3?|jdbc):/i.test(url) ? undefined : splitDsn(url)
    return address && toTarget(address)
  }
  // golang-migrate puts a scheme before the DSN, and encodes the login.
  const dsn = /(^|@)(tcp|unix)\([^()]*\)\//.test(rest) ? splitDsn(rest, decodeUrlPart) : undefined
  const target = toTarget(dsn ?? splitUrl(scheme, rest, {plusIsSpace: Boolean(jdbc) && scheme === 'mysql'}))
  const {parameters} = target
  const has = (name: string, value: RegExp): boolean =>
    Object.entries(parameters).some((entry) => plainName(entry[0]) === name && value.test(entry[1]))
  // In MariaDB's JDBC driver, this also checks the certificate.
  if (jdbc && scheme === 'mariadb' && has('usessl', /^(true|1|)$/i)) parameters.ssl ??= 'true'
  // MySQL's JDBC driver encrypts by default.
  if (jdbc && scheme === 'mysql' && !Object.keys(parameters).some(isTlsParameter)) parameters.sslmode = 'prefer'
  // For Prisma on MySQL, either value turns TLS on.
  if (has('sslaccept', /./)) parameters.requiressl = 'true'
  return target
}

function toTarget(address: Address): ServerTarget {
  const {parameters} = address
  return toServerTarget('mysql', address, {
    parameters: {
      allowPublicKeyRetrieval: parameters.take('allowPublicKeyRetrieval')?.toLowerCase(),
      // Go takes a list, and uses the first that the server has.
      charset: parameters.takeExactly('charset')?.split(',')[0],
      timezone: parameters.takeExactly('timezone'),
    },
    connectTimeout: readGoTimeout(parameters),
    leftovers: LEFTOVERS,
  })
}

function splitDsn(dsn: string, decode = (text: string): string => text): Address | undefined {
  const match = GO_DSN.exec(dsn)
  if (!match) return undefined
  const [, user, password = '', network = '', place = '', database = '', query] = match
  // Without a login or a network of Go's, it is a path such as /tasks.db or backup(old)/tasks.db.
  if (user === undefined && !GO_NETWORK.test(network)) return undefined
  if (network !== '' && !GO_NETWORK.test(network)) {
    refuseUrl('uses a network that only a Go program can register. Use tcp(host:port) or unix(/path/of/socket).')
  }
  const host = network === 'unix' ? {name: place || '/tmp/mysql.sock', port: undefined} : parseHost(place)
  return {
    scheme: 'mysql',
    user: decode(user ?? ''),
    password: decode(password),
    hosts: [{...host, name: host.name || '127.0.0.1'}],
    database: parseDatabase(database),
    parameters: new UrlParameters(splitQuery(query)),
  }
}

/** Only a `timeout` with a unit is Go's. Rails' is a bare number, and means something else. */
function readGoTimeout(parameters: UrlParameters): number | undefined {
  const isGos = (name: string, value: string): boolean => name === 'timeout' && /^([\d.]+(ms|s|m|h))+$/.test(value)
  const parts =
    parameters
      .takeWhere(isGos)
      .at(-1)?.[1]
      .matchAll(/([\d.]+)(\D+)/g) ?? []
  return [...parts].reduce((sum, [, count, unit = '']) => sum + Number(count) * (GO_UNITS[unit] ?? 0), 0) || undefined
}
