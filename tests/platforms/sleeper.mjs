console.log(String(process.pid));
setTimeout(() => {}, 60_000);
