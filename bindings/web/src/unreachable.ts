// Why `fetch` failed, as far as a page can find out. The browser's own error never says.

const DOWN_OR_CLOSED = "it cannot be reached, or does not allow this page's origin (see --allow-origin)";
const LOOPBACK = /^((.*\.)?localhost\.?|127(\.\d+){3}|\[::1\])$/;
const PRIVATE = /^((10|172\.(1[6-9]|2\d|3[01])|192\.168|169\.254)(\.\d+)+|.*\.local\.?|\[f[c-e].*)$/;

export async function whyUnreachable(url: string): Promise<string> {
  const host = new URL(url).hostname;
  const isLoopback = LOOPBACK.test(host);
  if (!(await isDenied(isLoopback ? "loopback-network" : "local-network"))) return DOWN_OR_CLOSED;
  const blocked =
    "the browser blocks this page from the local network: allow Local Network Access in the site's " +
    "settings, which takes a page on https";
  return isLoopback || PRIVATE.test(host)
    ? `${blocked}; or else ${DOWN_OR_CLOSED}`
    : `${DOWN_OR_CLOSED}; or its name leads to a local address, and ${blocked}`;
}

async function isDenied(permission: string): Promise<boolean> {
  // Chromium first had one permission for both, and other browsers know neither name.
  for (const name of [permission, "local-network-access"]) {
    try {
      return (await navigator.permissions.query({ name: name as PermissionName })).state === "denied";
    } catch {
      continue;
    }
  }
  return false;
}
