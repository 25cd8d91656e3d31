// Left out of the bundle, the package can start its heartbeat thread and load the SQLite driver.
export default {serverExternalPackages: ['task-cli']}
