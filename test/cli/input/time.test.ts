import {afterAll, beforeAll, expect, test, vi} from 'vitest'
import {parseMoment} from '../../../src/cli/input/time.js'

const NOW = new Date('2025-06-15T12:00:00Z')

beforeAll(() => void vi.stubEnv('TZ', 'America/New_York'))
afterAll(() => void vi.unstubAllEnvs())

test.each([
  ['2025-01-31', 'past', '2025-01-31T05:00:00.000Z'],
  ['2025-07-01 9:30', 'past', '2025-07-01T13:30:00.000Z'],
  ['2024-02-29t10:00:00.123456z', 'past', '2024-02-29T10:00:00.123Z'],
  ['2025-01-31T10:00:00+05:30', 'past', '2025-01-31T04:30:00.000Z'],
  ['2025-01-31 10:00:00 -0330', 'past', '2025-01-31T13:30:00.000Z'],
  ['2025/01/31 10:00 UTC', 'past', '2025-01-31T10:00:00.000Z'],
  ['2025-03-09T03:00', 'past', '2025-03-09T07:00:00.000Z'],
  ['1h30m', 'past', '2025-06-15T10:30:00.000Z'],
  ['7 days ago', 'past', '2025-06-08T12:00:00.000Z'],
  ['90s', 'future', '2025-06-15T12:01:30.000Z'],
  ['in 2 hours', 'future', '2025-06-15T14:00:00.000Z'],
  [' Yesterday ', 'past', '2025-06-14T04:00:00.000Z'],
  ['now', 'future', '2025-06-15T12:00:00.000Z'],
])('%j (%s) is %s', (text, direction, expected) => {
  expect(parseMoment(text, '--at', direction, NOW).toISOString()).toBe(expected)
})

test.each([
  ['01/02/2024', /ambiguous.*like 2025-03-31/],
  ['31.01.24 10:00', /ambiguous/],
  ['7', /bare number.*like 2025-03-31/],
  ['1718452800', /bare number/],
  ['2025-02-29', /not a day in the calendar/],
  ['2025-13-01', /not a day in the calendar/],
  ['2025-01-00', /not a day in the calendar/],
  ['2025-01-01T24:30', /not a time of day/],
  ['2025-01-01T10:00+25:00', /offset/],
  ['2025-01-01 10:00 EST', /not a time or a duration/],
  ['2025-03-09T02:30', /skipped.*Add an offset/],
  ['2025-11-02T01:30', /comes twice.*Add an offset/],
  ['0025-01-01', /1970/],
  ['2h ago', /not a time or a duration/],
  ['3 months', /not a duration/],
  ['', /not a time or a duration/],
])('%j is refused', (text, message) => {
  expect(() => parseMoment(text, '--at', 'future', NOW)).toThrow(message)
})
