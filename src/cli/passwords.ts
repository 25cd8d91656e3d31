// Matches up to the last @ of the word, so that a password with an unencoded / or @ is hidden too.
const IN_LOGIN = /(\/\/[^\s:/]*):\S*@/g
const IN_PARAMETER = /([?&\s](?:ssl)?(?:password|passphrase|pwd)=)[^&\s]*/gi
const SECRET_PARAMETER = /^[^=]*(password|passphrase|pwd)[^=]*=/i

/** Masks passwords in a message that may echo the command line. `argv` finds passwords that hold spaces. */
export function hidePasswords(text: string, argv: readonly string[] = []): string {
  const logins = argv.flatMap((word) => /\/\/[^\s:/]*(:.+@)/s.exec(word)?.[1] ?? [])
  return logins
    .reduce((rest, login) => rest.replaceAll(login, ':***@'), text)
    .replace(IN_LOGIN, '$1:***@')
    .replace(IN_PARAMETER, '$1***')
}

export function withoutPassword(url: string): string {
  const [base = '', ...query] = url.replace(/^(\s*\w+:\/\/[^:/?]*):[^/?]*@/, '$1@').split('?')
  const kept = query
    .join('?')
    .split('&')
    .filter((pair) => pair !== '' && !SECRET_PARAMETER.test(pair))
  return kept.length > 0 ? `${base}?${kept.join('&')}` : base
}
