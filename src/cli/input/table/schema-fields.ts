import type {StandardJSONSchemaV1, StandardSchemaV1} from '@standard-schema/spec'

/** The fields that a schema expects, as far as the schema reveals them. */
export interface SchemaFields {
  names: string[]
  /** True if the schema uses no fields other than `names`. */
  isComplete: boolean
  /** Returns the field that a column name matches, ignoring letter case, spaces and underscores. */
  match(column: string): string | undefined
}

export async function schemaFields(schema: StandardSchemaV1 | undefined): Promise<SchemaFields> {
  const described = schema && describedFields(schema)
  const names = described?.names ?? (schema ? await requiredFields(schema) : [])
  return {
    names,
    isComplete: described?.isComplete ?? false,
    match(column) {
      if (names.includes(column)) return column
      const [name, other] = names.filter((candidate) => normalizeName(candidate) === normalizeName(column))
      return other === undefined ? name : undefined
    },
  }
}

/** Returns the top-level field that an issue is about, or undefined if it is about the whole argument. */
export function fieldOf({path}: StandardSchemaV1.Issue): string | undefined {
  const step = path?.[0]
  return step === undefined ? undefined : String(typeof step === 'object' ? step.key : step)
}

/** Some libraries can also describe a schema as JSON Schema. */
function describedFields(schema: StandardSchemaV1): Omit<SchemaFields, 'match'> | undefined {
  try {
    const {jsonSchema} = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>
    const {properties, additionalProperties} = jsonSchema?.input({target: 'draft-07'}) ?? {}
    return properties ? {names: Object.keys(properties), isComplete: !additionalProperties} : undefined
  } catch {
    return undefined
  }
}

/** Finds the required fields by validating an empty object, which works with every schema library. */
async function requiredFields(schema: StandardSchemaV1): Promise<string[]> {
  try {
    const {issues = []} = await schema['~standard'].validate({})
    return [...new Set(issues.flatMap((issue) => fieldOf(issue) ?? []))]
  } catch {
    return []
  }
}

function normalizeName(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '')
}
