// Brings Node's types into the tsc build. Deno reads tsconfig.json too, and its documentation
// linter cannot follow them from the "types" option there.

/// <reference types="node" />
