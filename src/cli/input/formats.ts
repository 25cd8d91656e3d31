import {extname} from 'node:path'

export const FORMATS = ['json', 'jsonl', 'csv', 'tsv', 'lines', 'mysql'] as const
export type Format = (typeof FORMATS)[number]

const EXTENSIONS: Record<string, Format> = {
  '.json': 'json',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.csv': 'csv',
  '.tsv': 'tsv',
  '.tab': 'tsv',
}

export function formatOfName(fileName: string): Format | undefined {
  return EXTENSIONS[extname(fileName).toLowerCase()]
}
