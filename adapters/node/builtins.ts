/**
 * Node's built-in modules, which all three runtimes have. They are fetched on first use, so that
 * importing Hangup loads nothing, and a bundler has nothing to resolve.
 */

import type * as asyncHooks from "node:async_hooks";
import type * as buffer from "node:buffer";
import type * as childProcess from "node:child_process";
import type * as diagnosticsChannel from "node:diagnostics_channel";
import type events from "node:events";
import type * as fs from "node:fs";
import type * as http from "node:http";
import type * as module from "node:module";
import type * as net from "node:net";
import type process from "node:process";
import type * as stream from "node:stream";
import type * as timers from "node:timers";
import type * as tls from "node:tls";
import type * as util from "node:util";
import type * as workerThreads from "node:worker_threads";

interface Builtins {
  "node:async_hooks": typeof asyncHooks;
  "node:buffer": typeof buffer;
  "node:child_process": typeof childProcess;
  "node:diagnostics_channel": typeof diagnosticsChannel;
  "node:events": typeof events;
  "node:fs": typeof fs;
  "node:http": typeof http;
  "node:module": typeof module;
  "node:net": typeof net;
  "node:stream": typeof stream;
  "node:timers": typeof timers;
  "node:tls": typeof tls;
  "node:util": typeof util;
  "node:worker_threads": typeof workerThreads;
}

/** For the few places where their node: modules differ in a way that nothing else shows. */
export const ON_BUN: boolean = "Bun" in globalThis;
export const ON_DENO: boolean = "Deno" in globalThis;

export function currentProcess(): typeof process {
  return (globalThis as unknown as { process: typeof process }).process;
}

export function hasBuiltins(): boolean {
  return typeof currentProcess()?.getBuiltinModule === "function";
}

export function isMainThread(): boolean {
  // Deno's own Workers pass for the main thread in node:worker_threads.
  return !("WorkerGlobalScope" in globalThis) && builtin("node:worker_threads").isMainThread;
}

const loaded: Partial<Builtins> = {};

export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  return loaded[name] ??= load(name);
}

function load<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  if (!hasBuiltins()) {
    throw new Error(`Cannot load ${name}: this runtime has no process.getBuiltinModule`);
  }
  return currentProcess().getBuiltinModule(name) as unknown as Builtins[Name];
}
