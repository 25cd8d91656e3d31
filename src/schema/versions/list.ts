import type {SchemaVersion} from '../version.js'
import {version1} from './001-initial.js'

/** Every version of the schema, oldest first. A new one is a new file in this folder, added to the end of this list. */
export const VERSIONS: readonly SchemaVersion[] = [version1]
