import type {Command} from './daemon.js'

export type Settings = Record<string, string | number>

export interface Layout {
  folder: string
  dataFolder: string
  port: number
}

export const account = {user: 'tester', password: 'throwaway-secret'}

/** What differs between the kinds of server. */
export interface Flavour {
  /** Returns the server's program from `folder`, or without one from PATH and the usual places. */
  find(folder?: string): string | undefined
  /** Picks the settings that are fixed when a data folder is initialised. */
  initialSettings(settings: Settings): Settings
  /** Fills the data folder. */
  initialize(binary: string, layout: Layout, settings: Settings): Promise<void>
  command(binary: string, layout: Layout, settings: Settings): Command
  /** The database that a new server has. */
  database: string
  socket(layout: Layout): string
  socketUrl(layout: Layout): string
  /** Settings that trade durability for speed. */
  fastSettings: Settings
  /** Ends the server at once and leaves nothing outside its folder. */
  quitSignal: NodeJS.Signals
  /** Shuts it down in good order, without waiting for its clients. */
  shutdownSignal: NodeJS.Signals
}
