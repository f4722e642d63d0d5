using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  services = [
    (name = "plain", worker = (
      modules = [(name = "worker", esModule = embed "worker.bundle.js")],
      bindings = [(name = "self", service = "plain")],
      compatibilityDate = "2025-10-01",
    )),
    (name = "compatible", worker = (
      modules = [(name = "worker", esModule = embed "worker.bundle.js")],
      bindings = [(name = "self", service = "compatible")],
      compatibilityDate = "2025-10-01",
      compatibilityFlags = ["nodejs_compat"],
    )),
  ],
);
