/** Where the inspector's page is. The CommonJS build has a file of its own in place of this one. */
export const PAGE_FOLDER: URL = new URL('page/', import.meta.url)
