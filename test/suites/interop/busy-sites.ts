// Each gateway's recipe among the settings that a real site may have, as changes to its file.
//   busy       the settings, which the recipe must withstand
//   alone      what it needs without them to reach the service
//   protocols  how the line that names the service changes for each other protocol
//   marks      what the recipe drops in place of a hyphen in the caller's header
//   known      for a protocol, what the gateway does by itself, with or without the recipe
//   controls   a fault, and the change that takes its guard out, with the protocol if not HTTP
import * as faults from './faults.js';
import { EXT_AUTHZ } from './proxies.js';

export const without = (...lines) => Object.fromEntries(lines.map((line) => [line, '']));
const before = (anchor, text) => ({ [anchor]: `${text}\n${anchor}` });

const NGINX_PASS = 'proxy_pass http://127.0.0.1:8080;';
const NGINX_CGI = { FastCGI: 'fastcgi', uwsgi: 'uwsgi', SCGI: 'scgi' };
const nginxCache = (kind) => `
  ${kind}_cache_path ${kind}-cache keys_zone=${kind}:1m;
  ${kind}_cache ${kind};
  ${kind}_cache_key $host$request_uri;
  ${kind}_cache_valid 200 1m;
  ${kind}_ignore_headers Cache-Control;`;

const nginx = {
  busy: {
    ...before(
      '# A second site',
      `${['proxy', ...Object.values(NGINX_CGI)].map(nginxCache).join('')}
      error_page 502 = /down.html;
      error_page 503 =200 /down.html;
      proxy_intercept_errors on;
      satisfy any;
      allow 127.0.0.1;
      underscores_in_headers on;
      ignore_invalid_headers off;
      proxy_set_header X-Spiffe-Id $http_x_spiffe_id;`,
    ),
    '    location / {': `
      rewrite ^/(?!down.html)(.*)$ /app/$1;
      location = /app/closed { deny all; }
      location = /down.html { return 200 sorry; }
      location / { client_max_body_size 10m;`,
  },
  protocols: {
    'HTTP/2': { [NGINX_PASS]: 'grpc_pass 127.0.0.1:8080;' },
    ...Object.fromEntries(
      Object.entries(NGINX_CGI).map(([protocol, kind]) => [
        protocol,
        { [NGINX_PASS]: `${kind}_pass 127.0.0.1:8080; include /etc/nginx/${kind}_params;` },
      ]),
    ),
  },
  controls: [
    [faults.admitsWithoutToken, without('if ($uri = /_forward_auth) { break; }')],
    [faults.admitsWithoutToken, without('satisfy all;')],
    [faults.admitsWithoutToken, without('proxy_cache off;')],
    [faults.sharesPages, { 'proxy_cache off; fastcgi': 'fastcgi' }],
    [faults.opensInOutage, without('error_page 418 /unused;')],
    [faults.takesNameFromHeader, without('ignore_invalid_headers on;')],
    [faults.takesNameFromHeader, without('proxy_set_header X_Spiffe_Id "";')],
    [faults.takesNameFromHeader, without('grpc_set_header X_Spiffe_Id "";'), 'HTTP/2'],
    [faults.takesNameFromHeader, without('grpc_set_header X-Spiffe-Id $spiffe_id;'), 'HTTP/2'],
    ...Object.entries(NGINX_CGI).flatMap(([protocol, kind]) => [
      [
        faults.takesNameFromHeader,
        without(`${kind}_param HTTP_X_SPIFFE_ID $spiffe_id if_not_empty;`),
        protocol,
      ],
      [faults.sharesPages, without(`${kind}_cache off;`), protocol],
    ]),
    [faults.passesOverrides, without('proxy_set_header X-Original-URL "";')],
    [faults.dropsWebSocket, without('proxy_set_header Upgrade $basil_upgrade;')],
    [faults.offersH2c, { 'Upgrade $basil_upgrade': 'Upgrade $http_upgrade' }],
    [faults.losesBody, without('client_max_body_size 0;')],
  ],
};

const Traefik = {
  marks: '-_.',
  // It passes Upgrade on, but not the second header that an offer of h2c needs.
  voidsH2cOffer: true,
  busy: {
    '  routers:\n    shop:':
      '  routers:\n    closed: { rule: Path(`/closed`), priority: 99, middlewares: [closed], service: shop }\n    shop:',
    '[basil-guards, shop]': '[basil-guards, shop, sorry, retry, compress]',
    '\n    shop:\n      forwardAuth:': `
    sorry: { errors: { status: ["500-599"], service: shop, query: /sorry } }
    closed: { ipAllowList: { sourceRange: [192.0.2.1] } }
    retry: { retry: { attempts: 2 } }
    compress: { compress: {} }
    shop:
      forwardAuth:
        trustForwardHeader: true`,
  },
  protocols: { 'HTTP/2': { 'http://127.0.0.1:8080': 'h2c://127.0.0.1:8080' } },
  controls: [
    [faults.takesNameFromHeader, { '[basil-guards, ': '[' }],
    [faults.takesTargetFromClient, without('X-Forwarded-Uri: ""')],
    [faults.offersH2c, without('Http2-Settings: ""')],
    [faults.opensInOutage, { 'shop, sorry': 'sorry, shop' }],
  ],
};

const CADDY_PASS = 'reverse_proxy 127.0.0.1:8080';
const Caddy = {
  busy: {
    ':8000 {': `
      http://*.example.org:8000, :8000 {
        handle_errors {
          reverse_proxy  127.0.0.1:8080
        }
        respond 403
      }
      http://app.example.org:8000 {
        encode gzip
        respond /closed 403
        handle /open/* {
          ${CADDY_PASS}
        }`,
  },
  protocols: {
    'HTTP/2': { [CADDY_PASS]: 'reverse_proxy h2c://127.0.0.1:8080' },
    FastCGI: { [CADDY_PASS]: `${CADDY_PASS} {\ntransport fastcgi\n}` },
  },
  controls: [
    [
      faults.admitsWithoutToken,
      { '\nforward_auth {': '\nroute {\nforward_auth {', '\n# A CGI': '\n}\n# A CGI' },
    ],
    [faults.opensInOutage, without('handle_errors {\n\terror "the request failed"\n}')],
    [faults.takesNameFromHeader, without('request_header @basil_always -*spiffe*')],
    [
      faults.takesNameOnPublicRoute,
      { 'request_header @basil_caller': 'request_header @basil_always' },
    ],
    [faults.passesOverrides, without('request_header -*original_url')],
    [faults.dropsName, { 'request_header Connection': '#' }],
    [faults.offersH2c, { 'request_header Upgrade': '#' }],
    [faults.refusesRawBytes, { 'basil_site}?': 'basil_site}' }],
  ],
};

const HAPROXY_PASS = 'server app 127.0.0.1:8080';
export const TRAILER_FAULTS = [faults.takesNameFromTrailer, faults.takesNameFromHttp2Trailer];
const HAProxy = {
  // Before 3.2 it cannot drop trailers, as docs/proxies.md says.
  known: {
    HTTP: [faults.refusesRawBytes, faults.refusesLongHeaders, ...TRAILER_FAULTS],
    'HTTP/2': TRAILER_FAULTS,
  },
  knownInNewest: { HTTP: [faults.refusesRawBytes, faults.refusesLongHeaders] },
  busy: {
    ...before(
      'frontend gateway',
      `cache pages
        total-max-size 1
      fcgi-app php
        docroot /`,
    ),
    ...before(
      '    default_backend shop',
      'http-request allow if { path_beg /open }\ncompression algo gzip',
    ),
    ...before(
      HAPROXY_PASS,
      'http-request deny if { path /closed }\nhttp-request cache-use pages\nhttp-response cache-store pages',
    ),
  },
  protocols: {
    'HTTP/2': { [HAPROXY_PASS]: `${HAPROXY_PASS} proto h2` },
    FastCGI: { [HAPROXY_PASS]: `use-fcgi-app php\n${HAPROXY_PASS} proto fcgi` },
  },
  controls: [
    [faults.admitsWithoutToken, { 'shop from basil': 'shop' }],
    [faults.opensInOutage, { 'http-request deny deny_status 503': '#' }],
    [faults.takesNameFromHeader, { 'http-request del-header ^x.spiffe': '#' }],
    [faults.passesOverrides, { 'http-request del-header ^x.(': '#' }],
    [faults.dropsName, { 'http-request replace-value connection': '#' }],
    [faults.passesUncheckedToken, { 'http-request deny deny_status 400': '#' }],
    [faults.offersH2c, { 'http-request del-header upgrade': '#' }],
  ],
};

const ENVOY_API = 'type.googleapis.com/envoy.extensions';
const envoyLines = (indent, ...lines) => lines.join(`\n${' '.repeat(indent)}`);
const ENVOY_PASS = '- name: service';
const Envoy = {
  known: { HTTP: [faults.refusesRawBytes] },
  busy: {
    'stat_prefix: ingress': envoyLines(
      16,
      'stat_prefix: ingress',
      'http_protocol_options: { enable_trailers: true }',
    ),
    '- match: { prefix: / }': envoyLines(
      24,
      '- match: { connect_matcher: {} }',
      '  route: { cluster: service, upgrade_configs: [{ upgrade_type: CONNECT }] }',
      '- match: { prefix: /closed }',
      '  direct_response: { status: 403 }',
      '- match: { prefix: /open }',
      '  route: { cluster: service, retry_policy: { retry_on: 5xx } }',
      '- match: { prefix: / }',
    ),
    '- name: envoy.filters.http.router': envoyLines(
      18,
      '- name: envoy.filters.http.cors',
      `  typed_config: { "@type": ${ENVOY_API}.filters.http.cors.v3.Cors }`,
      '- name: envoy.filters.http.router',
    ),
  },
  protocols: {
    'HTTP/2': { [ENVOY_PASS]: envoyLines(6, ENVOY_PASS, 'http2_protocol_options: {}') },
  },
  controls: [
    [faults.tunnelsWithoutToken, { 'prefix: ""': 'prefix: /' }],
    [faults.takesNameFromHeader, { 'regex: x.spiffe.id': 'regex: x-spiffe-id' }],
    [
      faults.takesNameFromHttp2Trailer,
      { request_trailers_mutations: 'response_trailers_mutations' },
      'HTTP/2',
    ],
    [faults.dropsWebSocket, without('upgrade_configs: [{ upgrade_type: websocket }]')],
  ],
};

const envoyWithExtAuthz = {
  ...Envoy,
  controls: [
    [
      faults.opensInOutage,
      { 'status_on_error: { code: ServiceUnavailable }': 'failure_mode_allow: true' },
    ],
    [faults.passesOverrides, { '(original|rewrite)': 'rewrite' }],
    ...Envoy.controls.filter(([fault]) => fault !== faults.tunnelsWithoutToken),
  ],
};

const APACHE_MODULES = ['access_compat', 'cache', 'socache_shmcb', 'cache_socache', 'proxy'].concat(
  ['http', 'http2', 'fcgi', 'scgi', 'uwsgi'].map((name) => `proxy_${name}`),
);
const APACHE_PASS = 'http://127.0.0.1:8080/ upgrade=websocket';
const APACHE_IF = `<If "%{REQUEST_URI} != '/healthz'">`;
const APACHE_PROXY = `
  ${APACHE_MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
  ProxyPass / ${APACHE_PASS}`;
const apache = (module, header) => ({
  module,
  header,
  alone: before('# A service behind mod_proxy', APACHE_PROXY),
  marks: '-_',
  // docs/verifiers.md says so.
  known: { 'HTTP/2': [faults.takesNameFromTrailer] },
  busy: {
    ...before(
      '# A service behind mod_proxy',
      `${APACHE_PROXY}
      CacheSocache shmcb
      CacheEnable socache /
      CacheQuickHandler off
      MergeTrailers On
      ErrorDocument 401 /sorry
      ErrorDocument 403 /sorry
      ErrorDocument 500 /sorry`,
    ),
    '<If "true">': APACHE_IF,
    '</Location>': `</Location>
      <Location /open>
        Require all granted
      </Location>
      <Location /closed>
        Require all denied
      </Location>
      <Location /local>
        Satisfy Any
        Allow from 127.0.0.1
      </Location>`,
  },
  protocols: {
    'HTTP/2': { [APACHE_PASS]: 'h2c://127.0.0.1:8080/' },
    FastCGI: { [APACHE_PASS]: 'fcgi://127.0.0.1:8080/' },
    SCGI: { [APACHE_PASS]: 'scgi://127.0.0.1:8080/' },
    uwsgi: { [APACHE_PASS]: 'uwsgi://127.0.0.1:8080/' },
  },
  controls: [
    [faults.admitsWithoutToken, without(APACHE_IF, '</If>')],
    [faults.outvotesStricterRule, without('AuthMerging And')],
    [faults.admitsWithoutToken, without('Satisfy All')],
    [faults.admitsWithoutToken, without('ErrorDocument 401 default')],
    [faults.sharesPages, without('CacheDisable /')],
    [faults.takesNameOnPublicRoute, { 'RequestHeader unset O': '#' }],
    [faults.offersH2c, { 'RequestHeader unset Upgrade': '#' }],
    [faults.takesNameFromTrailer, without('MergeTrailers Off'), 'FastCGI'],
    [faults.dropsName, { 'RequestHeader edit*': '#' }],
  ],
});

export const BUSY_SITES = {
  nginx,
  Traefik,
  Caddy,
  HAProxy,
  Envoy,
  [EXT_AUTHZ]: envoyWithExtAuthz,
  Apache: apache('oauth2', 'OAUTH2_CLAIM_sub'),
  'Apache with mod_auth_openidc': apache('auth_openidc', 'OIDC_CLAIM_sub'),
};
