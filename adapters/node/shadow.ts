/**
 * Puts `method` in front of one object's own, and returns a function that takes it away again.
 * If other code has wrapped it since, it stays, so it must go on passing calls through.
 */
export function shadow(object: object, name: string, method: unknown): () => void {
  const before = Object.getOwnPropertyDescriptor(object, name);
  Reflect.set(object, name, method);
  return () => {
    if (Reflect.get(object, name) !== method) return;
    if (before === undefined) Reflect.deleteProperty(object, name);
    else Object.defineProperty(object, name, before);
  };
}
