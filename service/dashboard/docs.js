// Swagger UI would otherwise send the document to a validator on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null });
