// How a test speaks to each data layer. The bindings themselves come from the pages.
import { EntityManager as MikroManager } from '@mikro-orm/postgresql'
import { Transaction } from 'fastify-scopes/postgres'
import { sql } from 'kysely'
import { Sequelize, Transaction as SequelizeTransaction } from 'sequelize'
import { EntityManager } from 'typeorm'
import * as drizzle from './.pages/drizzle.js'
import * as knex from './.pages/knex.js'
import * as kysely from './.pages/kysely.js'
import * as mikro from './.pages/mikro-orm.js'
import * as pg from './.pages/node-postgres.js'
import * as prisma from './.pages/prisma.js'
import * as sequelize from './.pages/sequelize.js'
import * as typeorm from './.pages/typeorm.js'

/**
 * By the table's column. `key` is what a handler injects. `write` adds a note as that library's users do, `run` sends
 * SQL, and `nest` calls `work` inside the library's own transaction.
 */
export const LAYERS = {
  pg: {
    file: 'node-postgres',
    page: pg,
    key: Transaction,
    write: (tx, text) => tx.query('insert into notes (text) values ($1)', [text]),
    run: (tx, text) => tx.query(text),
    async nest(tx, work) {
      const client = await tx.connect()
      try {
        await client.query('begin')
        await work(client)
        await client.query('commit')
      } catch (error) {
        await client.query('rollback')
        throw error
      } finally {
        client.release()
      }
    },
  },
  Kysely: {
    file: 'kysely',
    page: kysely,
    key: kysely.Db,
    write: (db, text) => db.insertInto('notes').values({ text }).execute(),
    run: (db, text) => sql.raw(text).execute(db),
    nest: (db, work) => db.transaction().execute(work),
  },
  Drizzle: {
    file: 'drizzle',
    page: drizzle,
    key: drizzle.Db,
    write: (db, text) => db.insert(drizzle.noteTable).values({ text }),
    run: (db, text) => db.execute(text),
    nest: (db, work) => db.transaction(work),
  },
  Prisma: {
    file: 'prisma',
    page: prisma,
    key: prisma.Transaction,
    write: (tx, text) => tx.note.create({ data: { text } }),
    run: (tx, text) => tx.$executeRawUnsafe(text),
    nest: (tx, work) => tx.$transaction(work),
  },
  TypeORM: {
    file: 'typeorm',
    page: typeorm,
    key: EntityManager,
    write: (manager, text) => manager.save(typeorm.Note, { text }),
    run: (manager, text) => manager.query(text),
    nest: (manager, work) => manager.transaction(work),
  },
  MikroORM: {
    file: 'mikro-orm',
    page: mikro,
    key: MikroManager,
    write: (em, text) => em.persist(em.create(mikro.Note, { text })).flush(),
    run: (em, text) => em.execute(text),
    nest: (em, work) => em.transactional(work),
  },
  Sequelize: {
    file: 'sequelize',
    page: sequelize,
    key: SequelizeTransaction,
    write: (transaction, text) => sequelize.Note.create({ text }, { transaction }),
    run: (transaction, text) => transaction.sequelize.query(text, { transaction }),
    nest: (transaction, work) => transaction.sequelize.transaction({ transaction }, work),
  },
  'Sequelize, CLS': {
    file: 'sequelize',
    page: sequelize,
    imports: [sequelize.cls],
    // CLS mode is set for the whole process, and has no switch to turn it off.
    reset: () => Reflect.deleteProperty(Sequelize, '_cls'),
    key: SequelizeTransaction,
    write: (_transaction, text) => sequelize.Note.create({ text }),
    run: (transaction, text) => transaction.sequelize.query(text),
    nest: (transaction, work) => transaction.sequelize.transaction(work),
  },
  Knex: {
    file: 'knex',
    page: knex,
    key: knex.Transaction,
    write: (tx, text) => tx('notes').insert({ text }),
    run: (tx, text) => tx.raw(text),
    nest: (tx, work) => tx.transaction(work),
  },
}
