require("@vercel/nft").nodeFileTrace([process.argv[2]])
  .then(({ fileList }) => console.log([...fileList].join("\n")));
