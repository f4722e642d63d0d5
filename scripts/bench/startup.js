// Times the import of the built package, and then the first use of the kernel detector.

const began = performance.now();
const { capabilities } = await import(new URL("../../dist/mod.js", import.meta.url).href);
const imported = performance.now();
if (!capabilities().kernel) throw new Error(capabilities().whyNot);
const times = { "import": imported - began, "loading the detector": performance.now() - imported };
console.log(JSON.stringify(times));
