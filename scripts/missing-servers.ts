// Prints the Debian package of each database program that the tests cannot find.
import {findPgBouncer} from '../test/support/pgbouncer.js'
import {isMariaDb} from '../test/support/servers/mysql.js'
import {findBinaries, pathFolders} from '../test/support/servers/system.js'
import {findServer} from '../test/support/servers.js'

const mysql = findServer('mysql')
if (!findServer('postgres')) console.log('postgresql')
if (!mysql || !isMariaDb(mysql)) console.log('mariadb-server')
if (!findPgBouncer()) console.log('pgbouncer')
if (findBinaries('sqlite3', pathFolders()).length === 0) console.log('sqlite3')
