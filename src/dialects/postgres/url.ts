import {refuseUrl} from '../../database/url.js'
import {type LeftoverRules, type Parameter, UrlParameters} from '../shared/parameters.js'
import {type Address, parseTimeout, type ServerTarget, splitUrl, toServerTarget} from '../shared/server-url.js'
import {splitSearchPath} from './search-path.js'

/** Django's names are among the schemes. After the `+` comes the name of a SQLAlchemy driver. */
const POSTGRES_URL =
  /^(jdbc:(?:aws-wrapper:)?)?(postgres(?:ql)?|pgsql|psql|postgis|timescale(?:gis)?|pgx5?)(?:\+(?:psycopg\w*|asyncpg|pg8000|aiopg|pygresql))?:\/\/(.*)$/is
const STARTS_WITH_KEYWORD =
  /^(host|hostaddr|port|dbname|database|user|password|service|ssl\w+|options|application_name|connect_timeout)\s*=/
const KEYWORD = /([\w.]+)\s*=(\s*)(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))(?:\s+|$)/gsy

const LEFTOVERS: LeftoverRules = {
  refused: [[/^(assume)?role=./, 'Set the role with options=-c%20role%3DNAME.']],
  harmless:
    /^(sslcompression|sslsni|sslinline|sslresponsetimeout|sslkeylogfile|krbsrvname|kerberosservername|gsslib|gssdelegation|gssresponsetimeout)=|^gssencmode=(prefer|allow)$|^sslcertmode=allow$/i,
}

/** Takes URLs, with or without `jdbc:`, and libpq's `host=db dbname=shop`. */
export function parsePostgresUrl(given: string): ServerTarget | undefined {
  const url = given.replace(/^jdbc:postgresql:(?!\/\/)\/?/i, 'jdbc:postgresql://localhost/')
  const [, jdbc, scheme, rest = ''] = POSTGRES_URL.exec(url) ?? []
  if (scheme) return toTarget(splitUrl(scheme.toLowerCase(), rest, {plusIsSpace: Boolean(jdbc)}), Boolean(jdbc))
  if (!STARTS_WITH_KEYWORD.test(url)) return undefined
  const parameters = new UrlParameters(splitKeywords(url))
  return toTarget({scheme: 'postgres', hosts: [{name: '', port: undefined}], parameters}, false)
}

function toTarget(address: Address, isJdbc: boolean): ServerTarget {
  const {parameters} = address
  const schemas = readSchemas(parameters)
  const channelBinding = parameters.take('channel_binding')
  const target = toServerTarget('postgres', address, {
    parameters: {
      options: parameters.take('options'),
      application_name: parameters.take('application_name'),
      sslnegotiation: parameters.take('sslnegotiation'),
      require_auth: parameters.take('require_auth'),
      channel_binding: channelBinding,
      requiressl: channelBinding === 'require' ? 'true' : undefined,
    },
    // JDBC counts it in seconds.
    connectTimeout: isJdbc ? parseTimeout(parameters.takeExactly('connectTimeout'), 1000) : undefined,
    addresses: parameters.take('hostaddr')?.split(','),
    leftovers: LEFTOVERS,
  })
  return schemas ? {...target, schemas} : target
}

/** Prisma's `schema` is one name as it is written. The other spellings are search paths, as in SQL. */
function readSchemas(parameters: UrlParameters): string[] | undefined {
  const paths = ['currentSchema', 'search_path', 'schema_search_path'].map((name) => parameters.take(name) ?? '')
  const [first, ...others] = [[parameters.take('schema') ?? ''], ...paths.map(splitSearchPath)].filter(([name]) => name)
  if (others.some(([name]) => name !== first?.[0])) refuseUrl('names different schemas in two parameters. Keep one.')
  return others.at(-1) ?? first
}

function splitKeywords(text: string): Parameter[] {
  const malformed = (): never =>
    refuseUrl(
      "is not well formed. Write keyword=value pairs with spaces between them, and a value with spaces in 'quotes'.",
    )
  const matches = [...text.matchAll(KEYWORD)]
  if (matches.map(([pair]) => pair).join('') !== text) malformed()
  return matches.map(([, name = '', gap, quoted, bare = '']) => {
    // In `user= password=x` and `host=db;password=x`, the password would become a value that is printed.
    if (!name.endsWith('password') && (gap ? /=/ : /;[\w ]+=/).test(bare)) malformed()
    return [name, (quoted ?? bare).replace(/\\(.)/gs, '$1')]
  })
}
