// Requests to the daemon. Paths are relative, so the page also works under a proxy's prefix.

const PATIENCE_MS = 6000;

export class Refusal extends Error {}

export async function get(path, parameters = {}, patience = PATIENCE_MS) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  const response = await fetch(query ? `${path}?${query}` : path, { signal: AbortSignal.timeout(patience) });
  const body = await response.json();
  if (body.error) throw new Refusal(body.error);
  return body;
}

export async function getAll(path, parameters, patience) {
  const whole = await get(path, { ...parameters, limit: 5000 }, patience);
  for (let page = whole; page.next; ) {
    page = await get(page.next.slice(1), {}, patience);
    whole.items.push(...page.items);
  }
  return whole;
}
