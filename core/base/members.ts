/**
 * Lists that are replaced and not changed, so that a member can leave while the list is being told
 * something. They seldom have more than one member, and that case is made cheap.
 */

export const NO_MEMBERS: readonly never[] = [];

export function withMember<T>(list: readonly T[], member: T): readonly T[] {
  return list.length === 0 ? [member] : [...list, member];
}

export function withoutMember<T>(list: readonly T[], member: T): readonly T[] {
  if (list.length === 1 && list[0] === member) return NO_MEMBERS;
  return list.filter((other) => other !== member);
}
