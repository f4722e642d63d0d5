/** Whose budget a socket follows, when several users want its peer asked. */

/**
 * - `"named"`: a connection or a watch that was given a `peerTimeout`.
 * - `"default"`: one that was not.
 * - `"protection"`: `protect()`, which stands back while a socket has a named claim.
 */
export type ClaimRank = "named" | "default" | "protection";

export interface Claim {
  readonly peerTimeout: number;
  readonly rank: ClaimRank;
}

export function isNamed({ rank }: Claim): boolean {
  return rank === "named";
}

/** The shortest budget that counts. `namedElsewhere` is for a claim of another thread or copy. */
export function budgetOf(claims: readonly Claim[], namedElsewhere = false): number {
  const named = namedElsewhere || claims.some(isNamed);
  return claims.reduce(
    (least, { rank, peerTimeout }) =>
      named && rank === "protection" ? least : Math.min(least, peerTimeout),
    Infinity,
  );
}
