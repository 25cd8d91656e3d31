import type {DatabaseKind} from './connection.js'

export interface Queryable {
  kind: DatabaseKind
  query(sql: string): Promise<unknown>
}

/** Adds a trigger that refuses to update the tasks for which `when` holds, a condition on `old` and `new`. */
export async function refuseUpdates({kind, query}: Queryable, when: string) {
  const trigger = 'create trigger refuse_updates before update on tasks for each row'
  const statements = {
    postgres: [
      `create or replace function refuse_row() returns trigger language plpgsql as $$ begin raise 'on legal hold'; end $$`,
      `${trigger} when (${when}) execute function refuse_row()`,
    ],
    mysql: [`${trigger} if ${when} then signal sqlstate '45000' set message_text = 'on legal hold'; end if`],
    sqlite: [`${trigger} when ${when} begin select raise(abort, 'on legal hold'); end`],
  }
  for (const statement of statements[kind]) await query(statement)
}

export async function allowUpdates({kind, query}: Queryable) {
  await query(`drop trigger if exists refuse_updates${kind === 'postgres' ? ' on tasks' : ''}`)
}

/** Makes rows of an application's table refer to the tasks, so that they cannot be deleted. */
export async function referTo({kind, query}: Queryable, ids: string[]) {
  const type = kind === 'mysql' ? 'bigint unsigned' : 'bigint'
  await query(`create table if not exists exports (task_id ${type}, foreign key (task_id) references tasks (id))`)
  await query(`insert into exports (task_id) values ${ids.map((id) => `(${id})`).join(', ')}`)
}
