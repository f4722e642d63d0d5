// examples/telemetry.ts under the real OpenTelemetry SDK: one client is answered, and two leave.

import { channel } from "node:diagnostics_channel";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { context, metrics } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import * as tracing from "@opentelemetry/sdk-trace-base";
import { watch, watchHandler } from "hangup";
import { portOf, serveFetch } from "../../scripts/common/serving.js";

const reader = new class extends MetricReader {
  onForceFlush() {}
  onShutdown() {}
}();
const spans = new tracing.InMemorySpanExporter();
const spanProcessors = [new tracing.SimpleSpanProcessor(spans)];
const tracer = new tracing.BasicTracerProvider({ spanProcessors }).getTracer("test");
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
// Bun 1.4 collects a channel that nobody holds, and Hangup holds it only from its first watch.
globalThis.kept = channel("hangup:close");
await import("../../examples/telemetry.ts");

let arrived;
const traced = (path, target) =>
  tracer.startActiveSpan(path, (span) => {
    const peer = watch(target);
    peer.onClose(() => span.end());
    arrived(peer);
    return peer.closed;
  });

const port = process.argv[2] === "serve"
  ? serveFetch(watchHandler((request) => {
    const { pathname } = new URL(request.url);
    const closed = traced(pathname, request);
    return pathname === "/stay" ? new Response("") : closed.then(() => new Response(""));
  }))
  : await portOf(http.createServer((req, res) => {
    traced(req.url, res);
    if (req.url === "/stay") res.end();
  }));

for (const path of ["/stay", "/leave", "/leave"]) {
  const client = net.connect(port, "127.0.0.1").resume();
  await once(client, "connect");
  client.write(`GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`);
  const peer = await new Promise((resolve) => arrived = resolve);
  if (path === "/leave") client.destroy();
  await peer.closed;
}

const { resourceMetrics: { scopeMetrics: [{ metrics: [{ dataPoints }] }] } } = await reader
  .collect();
console.log(JSON.stringify({
  counts: dataPoints.map(({ attributes, value }) => ({ ...attributes, value })),
  spans: spans.getFinishedSpans().map((
    { name, attributes },
  ) => [name, attributes["hangup.reason"]]),
}));
process.exit();
