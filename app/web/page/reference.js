// Starts Swagger UI on the API reference page.

import { ROOT } from "./address.js";

Object(window).SwaggerUIBundle({
  url: `${ROOT}/openapi.json`,
  dom_id: "#reference",
  syntaxHighlight: false,
  defaultModelsExpandDepth: 0,
});
