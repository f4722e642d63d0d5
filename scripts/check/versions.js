// The version of everything that CI installs besides package-lock.json, so that no release by
// anyone else can break it. `npm run check -- latest` tries the newest runtimes instead.

/** The Node that runs CI. `.ci/run` installs it if the machine has another. */
export const MAIN_NODE = "20.20.2";

/** The newest LTS line, and the newest release. Each must be on both conda-forge and npm. */
export const NODES = ["24.16.0", "26.10.0"];

/** What the packages below depend on is resolved as it was at this time. Raise it with them. */
export const RESOLVED_AT = "2026-12-24T00:00:00Z";

const PACKAGES = {
  // The last patch of the minor version before the one in package.json.
  bun: "1.4.5",
  deno: "2.8.3",

  "@vercel/nft": "1.11.23",
  express: "5.3.0",
  hono: "5.0.3",
  jest: "30.5.2",
  next: "16.5.3",
  pnpm: "12.30.1",
  react: "19.3.1",
  "react-dom": "19.3.1",
  supertest: "7.3.2",
  webpack: "5.114.1",
  "webpack-cli": "7.3.3",
  workerd: "1.20261211.1",
};

/**
 * The arguments that make `npm install` give these packages.
 * @type {(...names: (keyof typeof PACKAGES)[]) => string[]}
 */
export const pinned = (...names) => [
  ...names.map((name) => `${name}@${PACKAGES[name]}`),
  `--before=${RESOLVED_AT}`,
];
