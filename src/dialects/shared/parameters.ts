// Each parameter of a URL ends in one of three ways: a reader takes it, it is refused, or it is listed as ignored.
import {unescape as percentDecode} from 'node:querystring'
import {refuseUrl} from '../../database/url.js'
import {quote} from '../../task/text.js'

export type Parameter = readonly [name: string, value: string]

/** What to do with the parameters that no reader took. Each pattern is tested on `name=value`, with a `plainName`. */
export interface LeftoverRules {
  /** Each with a sentence that says what to do instead. */
  refused: ReadonlyArray<readonly [pattern: RegExp, advice: string]>
  /** Parameters whose names are about security, but which can safely be ignored. */
  harmless?: RegExp
}

const SECRET = /password|passphrase|pwd|secret|token/i
const ABOUT_SECURITY =
  /ssl|tls|cert|crl|cipher|encrypt|secur|verif|trust|auth(?!or$)|gss|krb|kerberos|x509|keystore|pub(lic)?key|fingerprint|pinn|binding|^require|^(ca|cafile|capath|key|pfx|pin|pins)$/
const OFF = /^(false|0|no|off|none|disabled?)$/i
/** Turning one of these off asks for more security, as in `skipVerify=false`. */
const LOOSENS = /insecure|skip|disable|allow|accept|trust|ignore|^no/
/**
 * In these parameters a `+` can be an encoded space, as in `-c+name%3Dvalue`, or a plus, as in `timezone=Etc/GMT+3`.
 */
const HOLDS_WORDS = /^options$|schema|searchpath/
const PLUS_AS_SPACE = /(?<=(?:^|[+ ]|%20)-c|,|%2C|\\|%5C)\+|\+(?=-)/gi

/** Makes `sslMode`, `ssl-mode`, `ssl_mode` and `ssl[mode]` the same name. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[-_.[\]\s]/g, '')
}

/** Splits the text after the `?`. A `+` is itself, as in libpq, unless the URL's format says that it is a space. */
export function splitQuery(query = '', {plusIsSpace = false} = {}): Parameter[] {
  // A URL that was copied from an XML file has `&amp;`.
  const pairs = query.split(/&(?:amp;)?/).filter((pair) => pair !== '')
  return pairs.map((pair) => {
    const [name = '', ...rest] = pair.split('=')
    let value = rest.join('=')
    if (!SECRET.test(name) && /[?;][\w-]+=/.test(value) && !value.startsWith('{')) {
      refuseUrl('has parameters that are separated by ? or ; and not by &.')
    }
    if (plusIsSpace) value = value.replaceAll('+', ' ')
    else if (HOLDS_WORDS.test(plainName(name))) value = value.replace(PLUS_AS_SPACE, ' ')
    return [percentDecode(name), percentDecode(value)]
  })
}

export class UrlParameters {
  readonly #left: Set<Parameter>

  constructor(private readonly all: readonly Parameter[]) {
    this.#left = new Set(all)
  }

  /** Takes the first of `spellings` that is present. If it is repeated, the last value counts. */
  take(...spellings: string[]): string | undefined {
    for (const spelling of spellings) {
      const values = this.takeAll(spelling)
      if (values.length > 0) return values.at(-1)
    }
    return undefined
  }

  takeAll(spelling: string): string[] {
    return this.takeWhere((name) => plainName(name) === plainName(spelling)).map(([, value]) => value)
  }

  /** For a name whose other spellings mean something else, as `connect_timeout` and `connectTimeout` do. */
  takeExactly(spelling: string): string | undefined {
    return this.takeWhere((name) => name === spelling).at(-1)?.[1]
  }

  takeWhere(isWanted: (name: string, value: string) => boolean): Parameter[] {
    const taken = [...this.#left].filter(([name, value]) => isWanted(name, value))
    for (const parameter of taken) this.#left.delete(parameter)
    return taken
  }

  /** Returns the names of the parameters that were not taken. Throws if one of them must not be ignored. */
  ignoreRest({refused, harmless}: LeftoverRules): string[] {
    const names = [...this.#left].map((parameter) => {
      const [name, value] = [plainName(parameter[0]), parameter[1]]
      const shown = this.#printableName(parameter)
      const advice = refused.find(([pattern]) => pattern.test(`${name}=${value}`))?.[1]
      if (advice) refuseUrl(`has the parameter ${quote(shown)}, which task-cli cannot honour. ${advice}`)
      const isOff = OFF.test(value) && !LOOSENS.test(name)
      if (ABOUT_SECURITY.test(name) && !isOff && !harmless?.test(`${name}=${value}`)) {
        refuseUrl(
          `has the parameter ${quote(shown)}, which asks for security that task-cli cannot give. Use a URL without it, such as one with sslmode=verify-full.`,
        )
      }
      return shown
    })
    return [...new Set(names)]
  }

  /** A raw `&` in a password makes the rest of it look like a parameter, most often one without a value. */
  #printableName(parameter: Parameter): string {
    const [name, value] = parameter
    const followsSecret = this.all.slice(0, this.all.indexOf(parameter)).some(([earlier]) => SECRET.test(earlier))
    return /^[\w.[\]-]{1,64}$/.test(name) && !(followsSecret && value === '') ? name : '***'
  }
}
