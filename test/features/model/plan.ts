import fc from 'fast-check'

export const KEYS = ['plain', 'clean', 'narrow', 'steered', 'paced'] as const
export type Key = (typeof KEYS)[number]

/** What a handler does at one start. Once its script is used up, it succeeds. */
export type Step = 'fail' | 'give up' | 'snooze' | 'hang' | 'linger'

export const WORKERS = 3

const key = fc.constantFrom(...KEYS)
/** One of the workers, or the manager that only enqueues. */
const manager = fc.nat(WORKERS)
const sometimes = <T>(value: fc.Arbitrary<T>) => fc.oneof(fc.constant(undefined), value)
const script = fc.array(fc.constantFrom<Step>('fail', 'give up', 'snooze', 'hang', 'linger', 'linger'), {maxLength: 2})
/** Counts back from the newest task. */
const targets = fc.array(fc.nat(40), {minLength: 1, maxLength: 5})

const kind = <Name extends string>(name: Name) => fc.constant(name)

const enqueue = fc.record({
  kind: kind('enqueue'),
  manager,
  key,
  scripts: fc.array(script, {minLength: 1, maxLength: 5}),
  within: fc.constantFrom('nothing', 'nothing', 'nothing', 'commit', 'rollback'),
  options: fc.record({
    priority: fc.constantFrom(0, 0, 0, 1, -1),
    delay: fc.constantFrom(0, 0, 0, 15),
    uniqueKey: fc.constantFrom(undefined, undefined, undefined, 'u'),
    orderKey: sometimes(fc.constantFrom('x', 'y', 'z', 'w')),
  }),
})

const action = fc.oneof(
  {weight: 14, arbitrary: enqueue},
  {weight: 2, arbitrary: fc.record({kind: kind('cancel'), manager, targets})},
  {weight: 2, arbitrary: fc.record({kind: kind('rerun'), manager, targets})},
  {weight: 2, arbitrary: fc.record({kind: kind('rerun failed'), manager})},
  {weight: 1, arbitrary: fc.record({kind: kind('pause'), manager, key: sometimes(key)})},
  {weight: 2, arbitrary: fc.record({kind: kind('resume'), manager})},
  {weight: 1, arbitrary: fc.record({kind: kind('limit'), manager, concurrency: fc.constantFrom(1, 2, null)})},
  {weight: 1, arbitrary: fc.record({kind: kind('purge'), manager})},
  {weight: 1, arbitrary: fc.record({kind: kind('tick'), manager})},
  {weight: 1, arbitrary: fc.record({kind: kind('crash'), manager})},
  {weight: 1, arbitrary: fc.record({kind: kind('restart'), manager: fc.nat(WORKERS - 1), wait: fc.boolean()})},
)

export type Action = typeof action extends fc.Arbitrary<infer Value> ? Value : never
export type Enqueue = Extract<Action, {kind: 'enqueue'}>

/** The seed fixes what is asked for. How the workers interleave is up to the machine. */
export function planFor(seed: number, length: number): Action[] {
  return fc.sample(action, {seed, numRuns: length, unbiased: true})
}
