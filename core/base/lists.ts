/** Two kinds of list, for things that come and go with every request. */

/**
 * An array of members is replaced and not changed, so that one can leave while all are being told
 * something. It seldom has more than one, and that case is made cheap.
 */
export const NO_MEMBERS: readonly never[] = [];

export function withMember<T>(list: readonly T[], member: T): readonly T[] {
  return list.length === 0 ? [member] : [...list, member];
}

export function withoutMember<T>(list: readonly T[], member: T): readonly T[] {
  if (list.length === 1 && list[0] === member) return NO_MEMBERS;
  return list.filter((other) => other !== member);
}

/** An item's place in a `Ring`. */
export class Place<T> {
  readonly item: T;
  /** For a ring that is ordered by time. */
  readonly dueAt: number;
  previous: Place<T> = this;
  next: Place<T> = this;

  constructor(item: T, dueAt: number) {
    this.item = item;
    this.dueAt = dueAt;
  }

  leave(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/** For many items, in the order of their arrival. A `Set` would keep rebuilding its table. */
export class Ring<T> {
  readonly #end = new Place<T>(undefined as T, Infinity);

  /** The oldest place. That of an empty ring is never due. */
  get first(): Place<T> {
    return this.#end.next;
  }

  add(item: T, dueAt = 0): Place<T> {
    const place = new Place(item, dueAt);
    place.previous = this.#end.previous;
    place.next = this.#end;
    return place.previous.next = this.#end.previous = place;
  }

  items(): T[] {
    const items: T[] = [];
    for (let place = this.first; place !== this.#end; place = place.next) items.push(place.item);
    return items;
  }
}
