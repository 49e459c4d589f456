// The build writes this module from the files in page/, so that a bundler finds them as it finds any other code.

/** By the name under which each is served. The page itself has the empty name. */
export declare const PAGE_FILES: ReadonlyMap<string, { readonly type: string; readonly text: string }>
