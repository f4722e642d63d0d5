export default { output: "standalone", serverExternalPackages: ["hangup"] };
