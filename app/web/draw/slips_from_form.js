/** The text of slips.csv, if the draw form left it for this tab. @param {string} requestId */
export function slipsFromForm(requestId) {
  try {
    return sessionStorage.getItem(`slips:${requestId}`);
  } catch {
    return null;
  }
}
