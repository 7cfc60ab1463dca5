using Larder;

var builder = WebApplication.CreateBuilder(args);
builder.Services.AddReverseProxy().LoadFromConfig(builder.Configuration.GetSection("ReverseProxy"));
builder.Services.AddLarder();
builder.WebHost.ConfigureKestrel(kestrel => kestrel.ConfigureEndpointDefaults(listener => listener.UseLarderSendfile()));

var app = builder.Build();
app.MapReverseProxy(proxy =>
{
    // The cache comes first, so that a hit needs no destination. The rest is YARP's usual pipeline.
    proxy.UseLarder();
    proxy.UseSessionAffinity();
    proxy.UseLoadBalancing();
    proxy.UsePassiveHealthChecks();
});

app.Run();
