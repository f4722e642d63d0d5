/** The method by which all three runtimes ask an object how `console.log` should show it. */
export const INSPECT: unique symbol = /* @__PURE__ */ Symbol.for("nodejs.util.inspect.custom");

/** An object that is shown as `name`, with those of `fields` that have a value. */
export function shownAs(name: string, fields: Record<string, unknown>): object {
  const Shown = { [name]: class {} }[name]!;
  // Bun goes by this, and the others by the class's name.
  Object.defineProperty(Shown.prototype, Symbol.toStringTag, { value: name });
  const known = Object.entries(fields).filter(([, value]) => value !== undefined);
  return Object.assign(new Shown(), Object.fromEntries(known));
}
