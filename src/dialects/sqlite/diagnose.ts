import {statSync} from 'node:fs'
import {sql} from 'kysely'
import {type DbOperation, selectOne} from '../../database/operation.js'
import {orOk, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {findKnownFault} from './known-faults.js'

const MIB = 1024 ** 2
const FULL = 2

export function* diagnose(): DbOperation<Finding[]> {
  const file =
    (yield* selectOne<Record<string, unknown>>(sql`
    select journal_mode, synchronous, page_size * page_count as size, page_size * freelist_count as free, file
    from pragma_journal_mode, pragma_synchronous, pragma_page_size, pragma_page_count, pragma_freelist_count, pragma_database_list
    where name = 'main'`)) ?? {}
  const [size, free] = [Number(file.size), Number(file.free)]
  const log = file.file ? (statSync(`${file.file}-wal`, {throwIfNoEntry: false})?.size ?? 0) : 0
  return [
    ...orOk(
      [
        !file.file && warning('durability', 'The database is in memory, and ends with the process.', 'Use a file.'),
        (yield* findKnownFault()) ?? false,
        Number(file.synchronous) < FULL &&
          warning(
            'durability',
            'synchronous is below FULL, so a power cut can lose committed tasks.',
            'On each connection, run: pragma synchronous = full',
          ),
      ],
      'durability',
      'Commits are durable.',
    ),
    ...orOk(
      [
        Boolean(file.file) &&
          file.journal_mode !== 'wal' &&
          warning(
            'settings',
            `The journal mode is ${file.journal_mode}, so readers and writers block each other.`,
            'Run: pragma journal_mode = wal',
          ),
      ],
      'settings',
      'Readers do not block writers.',
    ),
    ...orOk(
      [
        log > 256 * MIB &&
          warning(
            'transactions',
            `The write-ahead log has grown to ${Math.round(log / MIB)} MiB, as it does while a read transaction stays open.`,
            'End that transaction, then run: pragma wal_checkpoint(truncate)',
          ),
      ],
      'transactions',
      'No open transaction is holding back the write-ahead log.',
    ),
    ...orOk(
      [
        free > 256 * MIB &&
          free > size / 2 &&
          warning('bloat', `${Math.round(free / MIB)} MiB of the file are unused.`, 'At a quiet time, run: VACUUM'),
      ],
      'bloat',
      'Little of the file is unused.',
    ),
  ]
}
