// One site's routes, and ways to spell a path that a service may read as another.
export const ROUTES = {
  '/*': 'orders',
  '/healthz': 'public',
  '/public/*': 'public',
  '/admin/*': 'orders-admin',
  '/api/v1/tenants/{id}/admin/*': 'orders-admin',
  'GET /api/v1/orders/*': 'orders',
  'POST /api/v1/orders/*': 'orders-write',
};

export const words = (text) => text.trim().split(/\s+/);

export const HONEST_PATHS = words(`
  / /@acme%2fwidget /$metadata /v1:batch /files/..notes /caf%C3%A9 /a;jsessionid=1 /pkg.Service/Method
  /administrator /.well-known/a /a/admin /a//b/ /100%25 /my%20file.txt /healthz/a /api/v1/tenants/7
  /api/v1/tenants/a%40b.org/users /compare/a...b`);

const ADMINS = words(String.raw`
  admin ADMIN %61dmin %2561dmin adm%C4%B1n adm%C4%B0n %EF%BD%81dmin %u0061dmin admin;x admin%3Bx admin.json
  admin. admin%20 admin%00 admin%0a admin%3F admin%23 admin# admin%2Fusers admin\users admin/users`);
const DETOURS = words(String.raw`
  / // /./ /%2f /%2e/ /\ /%5c /;x/ /%20 /x/../ /x/%2e%2e/ /x/.%2E/ /x/..%2f /x%2f..%2f /x/..;/ /x\..\
  /x/y%5c..%5c..%5c /x/%252e%252e/ /x/%c0%ae%c0%ae/ /x//../ /x#/../ /healthz/../ /healthz%3f/../ /public/../
  /public/%2e%2e/ /public/..;/ /public%2f..%2f /api/v1/tenants/7/ /api//v1/tenants/7/ /api/v1;x=1/tenants/7/
  /api/v1/tenants/7%2F /api/v1/tenants/7// /api/v1/tenants/7/./ /api/v1/tenants/;x/7/ /API/v1/tenants/7/`);

/** Some server reads each of these as an admin page. */
export const ADMIN_SPELLINGS = DETOURS.flatMap((detour) => ADMINS.map((name) => detour + name));
