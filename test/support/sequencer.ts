import {BaseSequencer, type TestSpecification} from 'vitest/node'

/** These files are small, but they wait for leases, servers or the compiler. */
const SLOW = /\/test\/(chaos|faults|compatibility|dialects|clusters)\//

/** Vitest starts the largest files first. A slow file that started last would leave the other workers idle. */
export class SlowFirstSequencer extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const isSlow = ({moduleId}: TestSpecification) => Number(SLOW.test(moduleId))
    return (await super.sort(files)).toSorted((a, b) => isSlow(b) - isSlow(a))
  }
}
