import {resolve} from 'node:path'
import {inspect} from 'node:util'
import {describe, expect, it} from 'vitest'
import {parseTarget} from '../../src/database/target.js'

function refusalOf(url: string) {
  try {
    parseTarget(url)
  } catch (error) {
    return error
  }
  throw new Error(`${url} was accepted`)
}

describe('a database URL', () => {
  it.each([
    ['postgres://ann:pw@db:6432/shop', {kind: 'postgres', user: 'ann', password: 'pw', database: 'shop'}],
    ['POSTGRESQL://db/shop', {kind: 'postgres', user: undefined, hosts: [{name: 'db', port: undefined}]}],
    ['mysql://ann@db/shop', {kind: 'mysql', password: undefined}],
    [' mariadb://db/my%20shop\n', {kind: 'mysql', database: 'my shop'}],
    ['postgres://ann%40corp:a%2Fb%3F%23%25@db/shop', {user: 'ann@corp', password: 'a/b?#%'}],
    ['postgres://ann:a@b:c+d@db/shop', {password: 'a@b:c+d', hosts: [{name: 'db'}]}],
    ['postgres://db/shop?user=ann@corp&password=a+b@c', {user: 'ann@corp', password: 'a+b@c'}],
    ['postgres://ann@db/shop?sslrootcert=/home/a@b/tls/ca.pem', {parameters: {sslrootcert: '/home/a@b/tls/ca.pem'}}],
    ['postgres://[::1]:5433/shop', {hosts: [{name: '::1', port: 5433}]}],
    [
      'postgres://a:1,b/shop',
      {
        hosts: [
          {name: 'a', port: 1},
          {name: 'b', port: undefined},
        ],
      },
    ],
    [
      'postgres:///shop?host=a,b&port=7',
      {
        hosts: [
          {name: 'a', port: 7},
          {name: 'b', port: 7},
        ],
      },
    ],
    [
      'postgres:///shop?host=a,b&port=7,8',
      {
        hosts: [
          {name: 'a', port: 7},
          {name: 'b', port: 8},
        ],
      },
    ],
    ['postgres://ann@/shop?host=/run/pg', {user: 'ann', hosts: [{name: '/run/pg'}]}],
    ['postgres://%2Frun%2Fpg/shop', {hosts: [{name: '/run/pg'}]}],
    ['mysql://localhost/shop?socket=/run/my.sock', {hosts: [{name: '/run/my.sock'}]}],
    ['postgres://db/shop', {connectTimeout: 10_000}],
    ['postgres://db/shop?connect_timeout=3', {connectTimeout: 3000}],
    ['mysql://db/shop?connectTimeout=250', {connectTimeout: 250}],
    ['tasks.db', {kind: 'sqlite', path: resolve('tasks.db')}],
    ['sqlite:data/tasks.db', {kind: 'sqlite', path: resolve('data/tasks.db')}],
    ['sqlite:///var/my%20tasks.db', {kind: 'sqlite', path: '/var/my tasks.db'}],
    ['file:./tasks.db', {kind: 'sqlite', path: resolve('tasks.db')}],
    [':memory:', {kind: 'sqlite', path: ':memory:'}],
  ])('%j is understood', (url, target) => {
    expect(parseTarget(url)).toMatchObject(target)
  })

  it.each(['postgres://ann:4711@db:5432/shop?sslmode=require', 'postgres://ann@db:5432/shop?password=4711'])(
    '%j is described without its password or parameters',
    (url) => expect(parseTarget(url).description).toBe('postgres://ann@db:5432/shop'),
  )

  it.each([
    ['', /empty/],
    ['sqlite:', /names no file/],
    ['tasks.db?mode=ro', /path alone/],
    ['redis://ann:4711@db', /unknown scheme "redis"/],
    ['postgres//ann:4711@db/shop', /not well formed/],
    ['postgres:ann:4711@db/shop', /not well formed/],
    ['ann:4711@tcp(db:3306)/shop', /not well formed/],
    ['host=db password=4711', /not well formed/],
    ['postgres://ann:4711@db:99999/shop', /Check the port/],
    ['postgres://ann:4711/x@db/shop', /percent-encode/],
    ['postgres://ann:4711?x@db/shop', /percent-encode/],
    ['postgres://ann:4711?x=y@db/shop', /percent-encode/],
    ['postgres://ann:x@4711?y@db/shop', /percent-encode/],
    ['postgres://ann:x@4711?y=z@db/shop', /percent-encode/],
    ['postgres://ann:4711%zz@db/shop', /percent-encode/],
    ['postgres://ann:4711@db/shop?connect_timeout=soon', /must be a number/],
  ])('%j is refused, and its password is not repeated', (url, cause) => {
    const error = refusalOf(url)
    expect(error).toMatchObject({code: 'INVALID_OPTION', message: expect.stringMatching(cause)})
    expect(inspect(error)).not.toContain('4711')
  })
})
