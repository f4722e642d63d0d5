// Routes with no Hangup code in them.

export async function GET(request) {
  const upstream = await fetch(
    `http://127.0.0.1:${new URL(request.url).searchParams.get("port")}`,
    { cache: "no-store" },
  );
  console.log("fetching");
  return new Response(await upstream.text().catch(() => "failed"));
}

export async function POST({ signal }) {
  console.log("working");
  await new Promise((resolve) => signal.addEventListener("abort", resolve));
  console.log("aborted");
  return new Response(null);
}
