// Prints the folder of MySQL 8.4's programs, and installs them first if need be.
import {installFromCondaForge} from './conda.js'

console.log(installFromCondaForge('mysql', '8.4'))
