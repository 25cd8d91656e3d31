// These work on text, and not on a parsed URL, because a URL that is refused must lose its password too.

// Matches up to the last @ of the word, so that a password with an unencoded / or @ is hidden too.
const IN_LOGIN = /(\/\/[^\s:/]*):\S*@/g
const IN_GO_LOGIN = /(?<=^|[\s"'=])([^\s:/"'=]+):(?!\/\/)\S*@(?=(?:[\w-]+\([^()]*\)|tcp)?\/)/g
const IN_PARAMETER = /((?:password|passphrase|passwd|pwd)(?:=|\s+=\s*))(?:'(?:\\.|[^'\\])*'|[^&\s]*)/gi
const IN_JSON = /((?:"|%22)(?:passphrase|key)(?:"|%22)\s*(?::|%3A)\s*)(?:"(?:\\.|[^"\\])*"|[^&\s]*)/gi

/** The login of a URL, of a URL with a raw / or ? in its password, and of Go's DSN. */
const LOGINS = [
  /^(\s*[\w+.:-]+:\/\/[^:/?]*):[^/?]*@/,
  /^(\s*[\w+.:-]+:\/\/[^:/?@[]*):(?!\d+(?:,|(?:\/[^?@]*)?(?:\?|$))).*@/s,
  /^(?!file:|sqlite3?:|jdbc:)([^:/\\=]*):(?!\/\/).*@(?=(?:[\w-]+\([^()]*\)|tcp)?\/)/s,
]
const SECRET_KEYWORD = /(?:^|[\s;]+)\w*(?:password|pwd)\s*=\s*(?:'(?:\\.|[^'\\])*'|(?:\\.|\S)*)/gis
/** A switch such as `allowNativePasswords` is no secret. */
const SECRET_PARAMETER = /^(?!allow|enable)[^=]*(password|passphrase|passwd|pwd|secret|token)[^=]*=|PRIVATE(.|%20)KEY/i
const SECRET_TLS_OPTIONS = /^ssl=.*(passphrase|PRIVATE(.|%20)KEY)/is

/** Masks passwords in a message that may echo the command line. `argv` finds passwords that hold spaces. */
export function hidePasswords(text: string, argv: readonly string[] = []): string {
  const logins = argv.flatMap(
    (word) => /\/\/[^\s:/]*(:.+@)|(:(?!\/\/).+@)(?=[\w-]*[(/])/s.exec(word)?.findLast(Boolean) ?? [],
  )
  return logins
    .reduce((rest, login) => rest.replaceAll(login, ':***@'), text)
    .replace(IN_LOGIN, '$1:***@')
    .replace(IN_GO_LOGIN, '$1:***@')
    .replace(IN_PARAMETER, '$1***')
    .replace(IN_JSON, '$1***')
}

export function withoutPassword(url: string): string {
  if (/^\s*[\w ]+=/.test(url)) return url.replace(SECRET_KEYWORD, '').trim()
  const login = LOGINS.find((pattern) => pattern.test(url))
  const [base = '', ...query] = (login ? url.replace(login, '$1@') : url).split('?')
  const kept = query
    .join('?')
    .split('&')
    // The command that is printed must still demand TLS.
    .map((pair) => (SECRET_TLS_OPTIONS.test(pair) ? 'ssl=true' : pair))
    .filter((pair) => pair !== '' && !SECRET_PARAMETER.test(pair))
  const bare = base.replace(SECRET_KEYWORD, '')
  return kept.length > 0 ? `${bare}?${kept.join('&')}` : bare
}
