/** The path that the beacon is served under: empty, or such as "/beacon". */
export const ROOT = new URL("..", import.meta.url).pathname.slice(0, -1);
