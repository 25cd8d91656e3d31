import {InvalidOptionError} from '../task/errors.js'

export const URL_FORMS =
  'Use postgres://user:password@host/name, mysql://user:password@host/name, sqlite:path or a file path.'

/** A database that ends with its connection. */
export const IN_MEMORY = ':memory:'

/** The scheme is empty if there is none. One letter before a colon is a Windows drive, not a scheme. */
export function splitScheme(url: string): {scheme: string; rest: string} {
  const [, scheme = '', rest = url] = /^((?:jdbc:(?=\w+:))?[a-z][a-z\d+.-]+):(.*)$/is.exec(url) ?? []
  return {scheme, rest}
}

export function decodeUrlPart(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return malformedUrl()
  }
}

export function malformedUrl(): never {
  throw new InvalidOptionError(
    'The database URL is not well formed. Check the port, and percent-encode any / ? # % or @ in the password.',
  )
}

/** `cause` continues the sentence "The database URL". It must not hold a value from the URL that could be secret. */
export function refuseUrl(cause: string): never {
  throw new InvalidOptionError(`The database URL ${cause}`)
}
