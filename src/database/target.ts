import {quote} from '../task/text.js'
import type {Target} from './connection.js'
import {DRIVERS} from './drivers.js'
import {refuseUrl, splitScheme, URL_FORMS} from './url.js'

/** Reads a database URL or a file path. No error message repeats the URL, because it may hold a password. */
export function parseTarget(given: string): Target {
  const url = given.trim()
  if (url === '') refuseUrl(`is empty. ${URL_FORMS}`)
  for (const driver of Object.values(DRIVERS)) {
    const target = driver.parseUrl(url)
    if (target) return target
  }
  const {scheme, rest} = splitScheme(url)
  const hasScheme = /^jdbc:/i.test(scheme) || (scheme !== '' && rest.startsWith('//'))
  return refuseUrl(`${hasScheme ? `has the unknown scheme ${quote(scheme)}` : 'is not well formed'}. ${URL_FORMS}`)
}
