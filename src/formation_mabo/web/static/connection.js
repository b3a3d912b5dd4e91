// The page's two ways to the server: a socket on which it asks for updates, and a request for each order.

const RETRY_MS = 1000;
const GIVE_UP_MS = 10000;
const ORDER_TIMEOUT_MS = 25000;

/** Calls `onUpdate(update, askedAt)` and `onLoss()` for ever. No update is older than the time it was asked for. */
export function follow(onUpdate, onLoss) {
  const socket = new WebSocket(new URL("updates", location.href).href.replace(/^http/, "ws"));
  let askedAt = 0;
  let watchdog = setTimeout(retry, GIVE_UP_MS);

  function ask() {
    askedAt = performance.now();
    socket.send("next");
    clearTimeout(watchdog);
    watchdog = setTimeout(retry, GIVE_UP_MS);
  }

  function retry() {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    onLoss();
    setTimeout(follow, RETRY_MS, onUpdate, onLoss);
  }

  socket.onopen = ask;
  socket.onclose = retry;
  socket.onmessage = (message) => {
    const answered = askedAt;
    ask();
    onUpdate(JSON.parse(message.data), answered);
  };
}

/** Resolves to why the order was not carried out, or to "" if it was. It does not need the socket. */
export async function send(order) {
  try {
    const signal = AbortSignal.timeout(ORDER_TIMEOUT_MS);
    const response = await fetch("orders", { method: "POST", body: JSON.stringify(order), signal });
    return response.status === 403 ? "this link is no longer valid" : (await response.json()).refusal;
  } catch {
    return "the server did not answer, so it may not have reached the robots";
  }
}
