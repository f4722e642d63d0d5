// What the scripts and examples use of Deno, which publishes no types to npm.

interface DenoConnection {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
  read(buffer: Uint8Array): Promise<number | null>;
  write(data: Uint8Array): Promise<number>;
  setNoDelay(on: boolean): void;
  close(): void;
}

declare const Deno: {
  listen(options: object): AsyncIterable<DenoConnection> & {
    readonly addr: { port: number };
    accept(): Promise<DenoConnection>;
  };
  serve(
    options: object,
    handler: (request: Request) => Response | Promise<Response>,
  ): { readonly addr: { port: number }; shutdown(): Promise<void> };
  dlopen(
    file: string,
    symbols: object,
  ): { symbols: Record<string, (...rest: unknown[]) => number> };
};
