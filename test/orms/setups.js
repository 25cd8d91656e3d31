// Each ORM as an application would set it up, with one table: `ledger (id)`.
// `transaction` and `savepoint` are the ORM's own, `insert` uses its query builder or its models, and `raw` sends SQL.
import Sqlite from 'better-sqlite3'
import mysql from 'mysql2'
import pg from 'pg'

const ALL = ['postgres', 'mysql', 'sqlite']
const fileOf = (url) => url.replace(/^sqlite:/, '')
const camelCase = (name) => name.replace(/_(\w)/g, (_, letter) => letter.toUpperCase())

function drizzle(driver, kind) {
  const core = {postgres: 'pg', mysql: 'mysql', sqlite: 'sqlite'}[kind]
  return {
    kinds: [kind],
    isSynchronous: kind === 'sqlite',
    async open(_, url) {
      const db = (await import(`drizzle-orm/${driver}`)).drizzle(fileOf(url))
      const schema = await import(`drizzle-orm/${core}-core`)
      const ledger = schema[`${core}Table`]('ledger', {id: (schema.integer ?? schema.int)('id').primaryKey()})
      if (driver === 'node-postgres') db.$client.on('error', () => {})
      return {
        db,
        transaction: (work) => db.transaction(work),
        savepoint: (tx, work) => tx.transaction(work),
        insert: (tx, id) => tx.insert(ledger).values({id})[kind === 'sqlite' ? 'run' : 'execute'](),
        raw: (tx, sql) => (kind === 'sqlite' ? tx.run(sql) : tx.execute(sql)),
        close: () => (kind === 'sqlite' ? db.$client.close() : db.$client.end()),
      }
    },
  }
}

const prisma = {
  kinds: ALL,
  async open(kind, url) {
    const adapters = {
      postgres: async () => new (await import('@prisma/adapter-pg')).PrismaPg({connectionString: url}),
      mysql: async () =>
        new (await import('@prisma/adapter-mariadb')).PrismaMariaDb(`${url}?allowPublicKeyRetrieval=true`),
      sqlite: async () => new (await import('@prisma/adapter-better-sqlite3')).PrismaBetterSqlite3({url: fileOf(url)}),
    }
    const {PrismaClient} = await import(`./generated/${kind}/client.js`)
    const transactionOptions = {maxWait: 30_000, timeout: 60_000}
    const db = new PrismaClient({adapter: await adapters[kind](), transactionOptions}).$extends({})
    return {
      db,
      transaction: (work) => db.$transaction(work),
      savepoint: (tx, work) => tx.$transaction(work),
      insert: (tx, id) => tx.entry.create({data: {id}}),
      raw: (tx, sql) => tx.$executeRawUnsafe(sql),
      close: () => db.$disconnect(),
    }
  },
}

const typeorm = (name) => ({
  kinds: ALL,
  async open(kind, url) {
    const {DataSource, EntitySchema} = await import(name)
    const entry = new EntitySchema({name: 'ledger', columns: {id: {type: Number, primary: true}}})
    const place = kind === 'sqlite' ? {type: 'better-sqlite3', database: fileOf(url)} : {type: kind, url}
    const db = await new DataSource({...place, entities: [entry]}).initialize()
    return {
      db,
      transaction: (work) => db.transaction(work),
      savepoint: (tx, work) => tx.transaction(work),
      insert: (tx, id) => tx.getRepository(entry).insert({id}),
      raw: (tx, sql) => tx.query(sql),
      sync: () => db.synchronize(),
      close: () => db.destroy(),
    }
  },
})

const sequelize = {
  // On SQLite it needs the sqlite3 package, which is a second copy of SQLite.
  kinds: ['postgres', 'mysql'],
  async open(_, url) {
    const {DataTypes, Sequelize} = await import('sequelize')
    const db = new Sequelize(url, {logging: false})
    const columns = {id: {type: DataTypes.INTEGER, primaryKey: true}}
    const Entry = db.define('Entry', columns, {tableName: 'ledger', timestamps: false})
    return {
      db,
      transaction: (work) => db.transaction(work),
      savepoint: (transaction, work) => db.transaction({transaction}, work),
      insert: (transaction, id) => Entry.create({id}, {transaction}),
      raw: (transaction, sql) => db.query(sql, {transaction}),
      sync: () => db.sync({force: true}),
      close: () => db.close(),
    }
  },
}

function renameKeys(value) {
  if (Array.isArray(value)) return value.map(renameKeys)
  if (typeof value !== 'object' || value === null || Buffer.isBuffer(value)) return value
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [camelCase(name), renameKeys(member)]))
}

const knex = {
  kinds: ALL,
  async open(kind, url) {
    const db = (await import('knex')).default({
      client: {postgres: 'pg', mysql: 'mysql2', sqlite: 'better-sqlite3'}[kind],
      connection: kind === 'sqlite' ? {filename: fileOf(url)} : url,
      useNullAsDefault: true,
      postProcessResponse: renameKeys,
    })
    return {
      db,
      transaction: (work) => db.transaction(work),
      savepoint: (trx, work) => trx.transaction(work),
      insert: (trx, id) => trx('ledger').insert({id}),
      raw: (trx, sql) => trx.raw(sql),
      close: () => db.destroy(),
    }
  },
}

const mikroOrm = {
  kinds: ALL,
  async open(kind, url, options) {
    const driver = {postgres: 'postgresql', mysql: 'mysql', sqlite: 'better-sqlite'}[kind]
    const {EntitySchema, MikroORM} = await import(`@mikro-orm/${driver}`)
    const properties = {id: {type: 'integer', primary: true, autoincrement: false, unsigned: false}}
    const entry = new EntitySchema({name: 'Entry', tableName: 'ledger', properties})
    const place = kind === 'sqlite' ? {dbName: fileOf(url)} : {clientUrl: url}
    const orm = await MikroORM.init({...place, entities: [entry], ...options})
    return {
      db: orm.em,
      transaction: (work) => orm.em.transactional(work),
      savepoint: (em, work) => em.transactional(work),
      // It is written at the next flush.
      insert: (em, id) => em.persist(em.create(entry, {id})),
      flush: (em) => em.flush(),
      raw: (em, sql) => em.execute(sql),
      sync: () => orm.schema.updateSchema(),
      close: () => orm.close(),
    }
  },
}

const postgresJs = (name) => ({
  kinds: ['postgres'],
  async open(_, url) {
    const postgres = (await import(name)).default
    const db = postgres(url, {transform: postgres.camel})
    return {
      db,
      transaction: (work) => db.begin(work),
      savepoint: (sql, work) => sql.savepoint(work),
      insert: (sql, id) => sql`insert into ledger values (${id})`,
      raw: (sql, text) => sql.unsafe(text),
      close: () => db.end({timeout: 0}),
    }
  },
})

const kysely = {
  kinds: ALL,
  // The manager sees every statement of a Kysely transaction that it has opened.
  isGuarded: true,
  async open(kind, url) {
    const {CamelCasePlugin, Kysely, MysqlDialect, PostgresDialect, SqliteDialect, sql} = await import('kysely')
    const dialects = {
      postgres: () => new PostgresDialect({pool: new pg.Pool({connectionString: url}).on('error', () => {})}),
      mysql: () => new MysqlDialect({pool: mysql.createPool(url)}),
      sqlite: () => new SqliteDialect({database: new Sqlite(fileOf(url))}),
    }
    const db = new Kysely({dialect: dialects[kind](), plugins: [new CamelCasePlugin()]})
    const raw = (tx, text) => sql.raw(text).execute(tx)
    return {
      db,
      transaction: (work) => db.transaction().execute(work),
      async savepoint(tx, work) {
        await raw(tx, 'savepoint mine')
        await work(tx).catch(async (error) => {
          await raw(tx, 'rollback to savepoint mine')
          throw error
        })
      },
      insert: (tx, id) => tx.insertInto('ledger').values({id}).execute(),
      raw,
      close: () => db.destroy(),
    }
  },
}

export const setups = {
  'Drizzle on node-postgres': drizzle('node-postgres', 'postgres'),
  'Drizzle on postgres.js': drizzle('postgres-js', 'postgres'),
  'Drizzle on mysql2': drizzle('mysql2', 'mysql'),
  'Drizzle on better-sqlite3': drizzle('better-sqlite3', 'sqlite'),
  Prisma: prisma,
  'TypeORM 1': typeorm('typeorm'),
  'TypeORM 0.3': typeorm('typeorm-0.3'),
  Sequelize: sequelize,
  Knex: knex,
  MikroORM: mikroOrm,
  'postgres.js 4': postgresJs('postgres'),
  'postgres.js 3': postgresJs('postgres-3'),
  Kysely: kysely,
}
