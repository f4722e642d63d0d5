// Turns Hangup's channels into OpenTelemetry counters and span attributes. Import it after the SDK
// has been registered.

import { subscribe } from "node:diagnostics_channel";
import { metrics, trace } from "@opentelemetry/api";
import type { CloseInfo } from "hangup";

const meter = metrics.getMeter("hangup");
const endings = meter.createCounter("hangup.endings");
const losses = meter.createCounter("hangup.losses");

subscribe("hangup:close", (message) => {
  const { kind, info: { reason } } = message as { kind: string; info: CloseInfo };
  endings.add(1, { kind, reason });
  if (kind === "request") trace.getActiveSpan()?.setAttribute("hangup.reason", reason);
});

subscribe("hangup:lost", (message) => {
  const { info: { reason }, destroyed } = message as { info: CloseInfo; destroyed: boolean };
  losses.add(1, { reason, destroyed });
});
