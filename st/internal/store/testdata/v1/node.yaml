domain: ims.example
sip: {listen: ["udp://127.0.0.1:0"]}
admin: {listen: "127.0.0.1:0"}
barring: {categories: {premium: {numbers: "+46939"}}}
