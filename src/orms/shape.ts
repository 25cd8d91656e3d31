/** Returns whether `value` has all these methods. ORMs are recognised by shape, since the package imports none. */
export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null | undefined)?.[name] === 'function')
}
