/**
 * Makes a reader for a field that a runtime keeps under an unregistered symbol. The reader gives
 * `undefined` where there is no such field, so every use needs a way to do without.
 */
export function hiddenField<T>(description: string): (object: object) => T | undefined {
  let key: symbol | undefined;
  return (object) => {
    key ??= Object.getOwnPropertySymbols(object).find((own) => own.description === description);
    return key && (object as Record<symbol, T>)[key];
  };
}
