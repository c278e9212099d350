// Requests go to this page's own folder, so that they work under a proxy's sub-path.
const servers = [{ url: new URL(".", location).href.slice(0, -1) }];

fetch("openapi.json")
  .then((response) => response.json())
  // Without `validatorUrl`, Swagger UI would send the document to a validator on the internet.
  .then((spec) =>
    SwaggerUIBundle({ spec: { ...spec, servers }, dom_id: "#reference", validatorUrl: null }),
  );
